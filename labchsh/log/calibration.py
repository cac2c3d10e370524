"""A calibration as a QCoDeS run of its own, in the same database as the CHSH runs."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from labchsh.bench.schema import Bench
from labchsh.log.columns import (
    COINCIDENCES,
    INDEX,
    SINGLES,
    Column,
    as_row,
    columns_for,
    gate_cells,
)
from labchsh.log.database import Database
from labchsh.log.dataset import Dataset
from labchsh.log.format import installed_versions
from labchsh.records import Counts

FORMAT_VERSION = 1
FORMAT_TAG = "labchsh_calibration_format_version"
HEADER_TAG = "labchsh_calibration_header"
RESULT_TAG = "labchsh_calibration_result"

_SHARED_COLUMNS = (INDEX, "time_unix_s", "gate_s", *SINGLES, *COINCIDENCES)


class CalibrationLog:
    def __init__(
        self,
        database: Database,
        bench: Bench,
        stages: Sequence[str],
        snapshot: Mapping[str, Any],
        *,
        simulated: bool,
    ) -> None:
        self._database, self._rows = database, 0
        self._columns = {
            name: column
            for name, column in columns_for(stages).items()
            if name in _SHARED_COLUMNS or name.endswith("_deg")
        } | {"sweep": Column("Sweep, from 1; 0 for a gate that is not fitted")}
        header = {
            "bench": bench.model_dump(exclude_none=True),
            "bench_text": bench.text,
            "versions": installed_versions(),
            "simulated": simulated,
        }
        name = f"{'SIMULATED ' if simulated else ''}wave-plate calibration"
        with database.transaction():
            sample = bench.name or "bench"
            self._dataset = Dataset.create(database, name, sample, self._columns, snapshot)
            self._dataset.add_metadata(FORMAT_TAG, FORMAT_VERSION)
            self._dataset.add_metadata(HEADER_TAG, json.dumps(header))
        self.run_id: int = self._dataset.run_id

    def append(
        self,
        sweep: int,
        time_unix_s: float,
        requested_deg: Mapping[str, float],
        actual_deg: Mapping[str, float],
        counts: Counts,
    ) -> None:
        cells = {INDEX: self._rows + 1, "sweep": sweep, "time_unix_s": time_unix_s}
        cells |= gate_cells(requested_deg, actual_deg, counts)
        with self._database.transaction():
            self._dataset.add_row(as_row(cells, self._columns))
        self._rows += 1
        self._database.check_in_place()

    def finish(self, result_json: str) -> None:
        with self._database.transaction():
            self._dataset.add_metadata(RESULT_TAG, result_json)
            self._dataset.mark_completed()
