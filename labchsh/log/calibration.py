"""A calibration as a QCoDeS run of its own, in the same database as the CHSH runs."""

import json
import math
from collections.abc import Mapping
from typing import Any

from labchsh.log.columns import COINCIDENCES, COLUMNS, INDEX, SINGLES, Column
from labchsh.log.database import Database
from labchsh.records import Counts

FORMAT_VERSION = 1
FORMAT_TAG = "labchsh_calibration_format_version"
HEADER_TAG = "labchsh_calibration_header"
RESULT_TAG = "labchsh_calibration_result"

_COLUMNS = {
    name: column
    for name, column in COLUMNS.items()
    if name in (INDEX, "time_unix_s", "gate_s", *SINGLES, *COINCIDENCES) or name.endswith("_deg")
} | {"sweep": Column("Sweep, from 1; 0 for a gate that is not fitted")}


class CalibrationLog:
    def __init__(
        self,
        database: Database,
        bench_name: str,
        simulated: bool,
        header: Mapping[str, Any],
        snapshot: Mapping[str, Any],
    ) -> None:
        self._database, self._rows = database, 0
        name = f"{'SIMULATED ' * simulated}wave-plate calibration"
        with database.transaction():
            self._dataset = database.new_dataset(name, bench_name or "bench", _COLUMNS, snapshot)
            self._dataset.add_metadata(FORMAT_TAG, FORMAT_VERSION)
            self._dataset.add_metadata(HEADER_TAG, json.dumps({**header, "simulated": simulated}))
        self.run_id: int = self._dataset.run_id

    def append(
        self,
        sweep: int,
        time_unix_s: float,
        requested_deg: Mapping[str, float],
        actual_deg: Mapping[str, float],
        counts: Counts,
    ) -> None:
        row: dict[str, Any] = dict.fromkeys(_COLUMNS, math.nan)
        row |= {INDEX: self._rows + 1, "sweep": sweep}
        row |= {"time_unix_s": time_unix_s, "gate_s": counts.gate_s}
        for kind, dials_deg in (("requested", requested_deg), ("actual", actual_deg)):
            row |= {f"{plate}_{kind}_deg": dial_deg for plate, dial_deg in dials_deg.items()}
        row.update(zip(COINCIDENCES, counts.coincidences, strict=False))
        if counts.singles is not None:
            row.update(zip(SINGLES[:: 4 // len(counts.singles)], counts.singles, strict=True))
        with self._database.transaction():
            self._dataset.add_results([row])
        self._rows += 1
        self._database.check_in_place()

    def finish(self, result_json: str) -> None:
        with self._database.transaction():
            self._dataset.add_metadata(RESULT_TAG, result_json)
            self._dataset.mark_completed()
