"""Reading the findings of short procedures in a log, for `labchsh runs` and `labchsh show`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel

from labchsh.errors import StorageError
from labchsh.log.latest import rehearsals
from labchsh.log.opening import one_connection
from labchsh.log.procedures import DIAGNOSIS, ProcedureFormat
from labchsh.log.reader import damage_explained, procedure_ids, read_procedure, run_ids
from labchsh.procedures.delays.result import DELAYS, Delays
from labchsh.procedures.diagnosis.result import Diagnosis
from labchsh.procedures.scan.result import SCAN, Scan
from labchsh.ui.text import delays, diagnosis, scan
from labchsh.ui.text.formats import columns, local_time, printable

_UNFINISHED = {"status": "unfinished", "reason": "It is still running, or its process was killed."}


@dataclass(frozen=True)
class Kind:
    format: ProcedureFormat
    model: type[BaseModel]
    describe: Callable[[Any], str]
    outcome: Callable[[Any], str]
    """A few words for the list."""


KINDS = (
    Kind(DIAGNOSIS, Diagnosis, diagnosis.describe, diagnosis.outcome),
    Kind(SCAN, Scan, scan.describe, scan.outcome),
    Kind(DELAYS, Delays, delays.describe, delays.outcome),
)


@dataclass(frozen=True)
class StoredFindings:
    kind: Kind
    result: Any
    started_unix_s: float
    name: str
    bench_file: str


def findings_to_show(database: Path, run_id: int | None) -> StoredFindings | None:
    """Those of this number, if it has some; with no number, the latest in a log without runs."""
    with one_connection(database):
        kinds = {each: kind for kind in KINDS for each in procedure_ids(database, kind.format)}
        if run_id is None and kinds and not run_ids(database):
            run_id = max(kinds.keys() - rehearsals(database) or kinds)
        return _read(database, kinds[run_id], run_id) if run_id in kinds else None


def findings_tables(database: Path) -> tuple[list[str], list[str]]:
    """A table for each kind that the log holds, and what is wrong with any unreadable entries."""
    tables, problems = [], []
    for kind in KINDS:
        found = []
        for run_id in procedure_ids(database, kind.format):
            try:
                found.append(_read(database, kind, run_id))
            except StorageError as error:
                problems.append(str(error))
        if found:
            tables.append(_table(kind, found))
    return tables, problems


def _table(kind: Kind, found: Sequence[StoredFindings]) -> str:
    rows = [(kind.format.name, "started", "data", "outcome", "name")]
    rows += [
        (
            str(stored.result.run_id),
            local_time(stored.started_unix_s),
            "SIMULATED" if stored.result.simulated else "measured",
            kind.outcome(stored.result),
            printable(stored.name)[:60],
        )
        for stored in found
    ]
    return columns(rows, left=len(rows[0]))


def _read(database: Path, kind: Kind, run_id: int) -> StoredFindings:
    stored = read_procedure(database, kind.format, run_id)
    with damage_explained(database, run_id):
        bench = stored.header["bench"]
        keys = stored.result or {"simulated": stored.header["simulated"], **_UNFINISHED}
        if keys["status"] == _UNFINISHED["status"]:
            keys |= _UNFINISHED
        # QCoDeS renumbers a run that is copied to another database.
        result = kind.model.model_validate(keys | {"run_id": run_id})
        text = stored.header["bench_text"] or tomlkit.dumps(bench)
        return StoredFindings(kind, result, stored.started_unix_s, bench["name"], text)
