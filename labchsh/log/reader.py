"""Read the log with plain SQLite: quick to start, safe beside a live run, and never a write."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import TypeAdapter

from labchsh.errors import InputError, StorageError
from labchsh.log.columns import from_row
from labchsh.log.faults import storage_errors
from labchsh.log.format import (
    EVENTS_TAG,
    FORMAT_TAG,
    FORMAT_VERSION,
    HEADER_TAG,
    RESULT_TAG,
    RunHeader,
)
from labchsh.log.liveness import is_live
from labchsh.records import Acquisition, Event, Result, Tally

_EVENTS = TypeAdapter(list[Event])
_LOCK_WAIT_S = 10.0


@dataclass(frozen=True)
class StoredRun:
    format_version: int
    header: RunHeader
    result: Result
    events: list[Event]
    acquisitions: list[Acquisition]
    snapshot: dict[str, Any]


def read_run(database: str | os.PathLike[str], run_id: int, after: int = 0) -> StoredRun:
    """A run as it stands, with its acquisitions numbered above `after`.

    For a run that has not ended, `result.search` counts those acquisitions only.
    """
    path = Path(database)
    with _reading(path) as connection:
        known = _run_ids(connection)
        if run_id not in known:
            raise InputError(
                f"{path} has no CHSH run {run_id}"
                + (f"; the latest is {known[-1]}." if known else ".")
                + " `labchsh runs` lists them; --db names another log."
            )
    return _read(path, run_id, after)


def run_ids(database: str | os.PathLike[str]) -> list[int]:
    with _reading(Path(database)) as connection:
        return _run_ids(connection)


def list_runs(database: str | os.PathLike[str]) -> tuple[list[Result], list[str]]:
    """Every readable run's result, oldest first, and what is wrong with any others."""
    results, problems = [], []
    for run_id in run_ids(database):
        try:
            results.append(_read(Path(database), run_id, 0, rows_if_ended=False).result)
        except StorageError as error:
            problems.append(str(error))
    return results, problems


def _read(path: Path, run_id: int, after: int, rows_if_ended: bool = True) -> StoredRun:
    live = is_live(path, run_id)  # before reading: a run that ends meanwhile is not interrupted
    with _reading(path) as connection:
        run = connection.execute("SELECT * FROM runs WHERE run_id = ?", (run_id,)).fetchone()
        if run[FORMAT_TAG] != FORMAT_VERSION:
            raise StorageError(
                f"Run {run_id} in {path} has format version {run[FORMAT_TAG]}, and this labchsh "
                f"reads version {FORMAT_VERSION}. Upgrade labchsh."
            )
        try:
            result = Result.model_validate_json(run[RESULT_TAG])
            result.run_id = run_id  # QCoDeS renumbers a run that is copied to another database
            acquisitions = []
            if rows_if_ended or result.status == "running":
                acquisitions = _acquisitions(connection, run["result_table_name"], after)
            stored = StoredRun(
                format_version=run[FORMAT_TAG],
                header=RunHeader.model_validate_json(run[HEADER_TAG]),
                result=result,
                events=_EVENTS.validate_json(run[EVENTS_TAG]),
                acquisitions=acquisitions,
                snapshot=json.loads(run["snapshot"]),
            )
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise StorageError(
                f"Run {run_id} in {path} is damaged ({str(error).splitlines()[0]}). "
                "Use a backup; plain QCoDeS may still show its rows."
            ) from None
    if result.status == "running":
        tally = Tally()
        for acquisition in acquisitions:
            tally.add(acquisition)
        result.search, result.elapsed_s = tally.search, tally.elapsed_s
        result.settings = result.truth = result.fit = None  # those of an earlier stop are stale
        if not (live or is_live(path, run_id)):
            result.status, result.reason = "interrupted", "The process ended without warning."
    return stored


def _acquisitions(connection: sqlite3.Connection, table: str, after: int) -> list[Acquisition]:
    quoted = table.replace('"', '""')
    rows = connection.execute(f'SELECT * FROM "{quoted}" WHERE id > ? ORDER BY id', (after,))
    acquisitions = [from_row(row) for row in rows]
    for expected, acquisition in enumerate(acquisitions, after + 1):
        if acquisition.number != expected:
            raise ValueError(f"acquisition {acquisition.number} stands where {expected} should")
    return acquisitions


def _run_ids(connection: sqlite3.Connection) -> list[int]:
    columns = {column["name"] for column in connection.execute("PRAGMA table_info(runs)")}
    if not {HEADER_TAG, FORMAT_TAG} <= columns:
        return []
    query = f"SELECT run_id FROM runs WHERE {HEADER_TAG} IS NOT NULL ORDER BY run_id"
    return [run_id for (run_id,) in connection.execute(query)]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    if not path.is_file():
        raise InputError(f"There is no run log at {path}. Name yours with --db FILE.")
    with storage_errors(path, "read"), contextlib.closing(_connect(path)) as connection:
        connection.row_factory = sqlite3.Row
        connection.execute("PRAGMA query_only = ON")
        connection.execute("BEGIN")  # one consistent view of a run that is being written
        yield connection


def _connect(path: Path) -> sqlite3.Connection:
    uri = f"file:{quote(str(path.resolve()), safe='/:')}"
    writable = all(os.access(place, os.W_OK) for place in (path, path.resolve().parent))
    if not writable and not Path(f"{path.resolve()}-wal").exists():
        # Nobody is writing it, and SQLite would fail to make its side files, or leave them behind.
        return sqlite3.connect(f"{uri}?immutable=1", uri=True)
    # Read-write mode lets SQLite undo what a killed writer left, and tidy up after itself.
    return sqlite3.connect(f"{uri}?mode=rw", uri=True, timeout=_LOCK_WAIT_S)
