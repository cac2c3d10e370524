"""Write one run to the log."""

from collections.abc import Mapping, Sequence
from typing import Any

from filelock import BaseFileLock
from qcodes.dataset.data_set import DataSet

from labchsh.errors import StorageError
from labchsh.log import liveness
from labchsh.log.columns import COLUMNS, INDEX, to_row
from labchsh.log.database import Database
from labchsh.log.faults import storage_errors
from labchsh.log.format import (
    EVENTS_TAG,
    FORMAT_TAG,
    FORMAT_VERSION,
    HEADER_TAG,
    RESULT_TAG,
    RunHeader,
)
from labchsh.records import Acquisition, Event, Result


class RunWriter:
    """Owns the run while it is open: nobody else can resume it."""

    def __init__(
        self, database: Database, dataset: DataSet, lock: BaseFileLock, events: Sequence[Event] = ()
    ) -> None:
        self._database, self._dataset, self._lock = database, dataset, lock
        self._table = dataset.table_name
        self._events = [event.model_dump_json() for event in events]

    @classmethod
    def create(
        cls, database: Database, header: RunHeader, result: Result, snapshot: Mapping[str, Any]
    ) -> "RunWriter":
        """Stores the run whole or not at all, and gives `result` its id."""
        kind = "SIMULATED " if result.simulated or result.emulated else ""
        with database.transaction():
            name = f"{kind}CHSH {result.strategy}"
            dataset = database.new_dataset(name, result.name or "bench", COLUMNS, snapshot)
            named = result.model_copy(update={"run_id": dataset.run_id, "guid": dataset.guid})
            dataset.add_metadata(FORMAT_TAG, FORMAT_VERSION)
            dataset.add_metadata(HEADER_TAG, header.model_dump_json())
            dataset.add_metadata(RESULT_TAG, named.model_dump_json())
            dataset.add_metadata(EVENTS_TAG, "[]")
            lock = liveness.claim(database.path, dataset.run_id)
        result.run_id, result.guid = named.run_id, named.guid
        return cls(database, dataset, lock)

    @classmethod
    def reopen(
        cls, database: Database, run_id: int, lock: BaseFileLock, events: Sequence[Event]
    ) -> "RunWriter":
        with storage_errors(database.path, "read"):
            dataset = DataSet(conn=database.connection, run_id=run_id, in_memory_cache=False)
            return cls(database, dataset, lock, events)

    def append(self, acquisition: Acquisition, remark_earlier: int = 0) -> None:
        number = acquisition.number
        with self._database.transaction() as connection:
            self._expect_rows(number - 1)
            if remark_earlier:
                connection.execute(
                    f'UPDATE "{self._table}" SET phase = ?, doubt = ? WHERE id >= ?',
                    (acquisition.phase, acquisition.doubt, number - remark_earlier),
                )
            self._dataset.add_results([to_row(acquisition)])
        with storage_errors(self._database.path, "confirm a row in"):
            self._expect_rows(number)
            # SQLite goes on writing to a file that was deleted or replaced.
            self._database.check_in_place()

    def add_event(self, event: Event) -> None:
        events = [*self._events, event.model_dump_json()]
        with self._database.transaction():
            self._dataset.add_metadata(EVENTS_TAG, f"[{','.join(events)}]")
        self._events = events

    def save(self, result: Result, header: RunHeader | None = None) -> None:
        with self._database.transaction():
            self._dataset.add_metadata(RESULT_TAG, result.model_dump_json())
            if header:
                self._dataset.add_metadata(HEADER_TAG, header.model_dump_json())
            if result.status == "completed":
                self._dataset.mark_completed()

    def close(self) -> None:
        liveness.release(self._lock, finished=self._dataset.completed)

    def _expect_rows(self, count: int) -> None:
        query = f'SELECT id, {INDEX} FROM "{self._table}" ORDER BY id DESC LIMIT 1'
        last = self._database.connection.execute(query).fetchone() or (0, 0)
        if tuple(last) != (count, count):
            raise StorageError(
                f"{self._database.path} holds {last[0]} acquisitions of this run where there "
                f"should be {count}. Make sure that no other program writes to the run."
            )
