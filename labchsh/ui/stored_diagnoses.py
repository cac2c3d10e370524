"""Reading the diagnoses in a log."""

from dataclasses import dataclass
from pathlib import Path

import tomlkit

from labchsh.errors import StorageError
from labchsh.log.procedures import DIAGNOSIS
from labchsh.log.reader import damage_explained, procedure_ids, read_procedure, run_ids
from labchsh.procedures.diagnosis.result import Diagnosis

_UNFINISHED = {"status": "unfinished", "reason": "It is still running, or its process was killed."}


@dataclass(frozen=True)
class StoredDiagnosis:
    result: Diagnosis
    started_unix_s: float
    name: str
    bench_file: str


def diagnosis_to_show(database: Path, run_id: int | None) -> StoredDiagnosis | None:
    """The one of this number, if it is one; with no number, the latest in a log without runs."""
    known = procedure_ids(database, DIAGNOSIS)
    if run_id is None:
        return _read(database, known[-1]) if known and not run_ids(database) else None
    return _read(database, run_id) if run_id in known else None


def list_diagnoses(database: Path) -> tuple[list[StoredDiagnosis], list[str]]:
    """Every readable one, oldest first, and what is wrong with any others."""
    found, problems = [], []
    for run_id in procedure_ids(database, DIAGNOSIS):
        try:
            found.append(_read(database, run_id))
        except StorageError as error:
            problems.append(str(error))
    return found, problems


def _read(database: Path, run_id: int) -> StoredDiagnosis:
    stored = read_procedure(database, DIAGNOSIS, run_id)
    with damage_explained(database, run_id):
        bench = stored.header["bench"]
        keys = stored.result or {"simulated": stored.header["simulated"], **_UNFINISHED}
        # QCoDeS renumbers a run that is copied to another database.
        result = Diagnosis.model_validate(keys | {"run_id": run_id})
        text = stored.header["bench_text"] or tomlkit.dumps(bench)
        return StoredDiagnosis(result, stored.started_unix_s, bench["name"], text)
