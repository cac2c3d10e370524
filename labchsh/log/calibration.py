"""The log of a calibration."""

from typing import Any

from labchsh.log.procedures import CALIBRATION, ProcedureLog


class CalibrationLog(ProcedureLog):
    def __init__(self, *arguments: Any, simulated: bool) -> None:
        super().__init__(CALIBRATION, *arguments, simulated=simulated)
