"""Fit a sweep that was recorded elsewhere, with the calibration's own fit."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from labchsh.analysers.plate_optics import PlatePair
from labchsh.count_tables.reading.sweeps import SweepTable
from labchsh.errors import InputError
from labchsh.physics.qubits import Reals
from labchsh.procedures.calibration.plate_fit import PERIOD_DEG, PlateFit, Sweep, fit_plates

_MAX_POINTS = 5000
_LEAST_ANGLES = 5


class SweepResult(BaseModel):
    file: str
    column: str
    points: int
    minimum_deg: float
    maximum_deg: float
    error_deg: float
    """Of either."""
    period_deg: float
    visibility: float | None
    """None for a quarter-wave plate, which at best halves the light."""
    chi2_per_dof: float | None
    """None if the table gives no errors, so that the scatter had to."""
    plot: str | None = None
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class FittedSweep:
    table: SweepTable
    result: SweepResult
    _fit: PlateFit
    _offset: float

    def curve(self, angles_deg: Reals) -> Reals:
        return self._fit.curve(_as_hwp(angles_deg, self.result.period_deg))[:, 0] + self._offset


def fit_sweep(table: SweepTable, name: str) -> FittedSweep:
    """One plate alone gives cos 4θ, whichever kind it is; a polarizer gives cos 2θ."""
    angles_deg, rates = table.angles_deg, table.rates
    if len(np.unique(angles_deg)) < _LEAST_ANGLES or len(rates) > _MAX_POINTS:
        raise InputError(
            f"{name}: a sweep needs {_LEAST_ANGLES} or more different angles, and at most "
            f"{_MAX_POINTS:,} rows."
        )
    if table.role == "angle":
        raise InputError(
            f"{name}: {table.column!r} does not say what turned. Add --column hwp=NAME or "
            "--column qwp=NAME for a wave plate, or --column alice=NAME for a polarizer."
        )
    period_deg = PERIOD_DEG if table.role.endswith("wp") else 2 * PERIOD_DEG
    # Half of the light passes a quarter-wave plate at any angle; that is no background.
    quarter = table.role.endswith("qwp")
    offset = min(rates.min(), rates.max() / 2) if quarter else 0.0
    darkest_deg = angles_deg[np.argmin(rates)] * PERIOD_DEG / period_deg
    errors = None if table.errors is None else table.errors[:, None]
    fit = fit_plates(
        Sweep(_as_hwp(angles_deg, period_deg), rates[:, None] - offset, errors=errors),
        PlatePair(qwp_waves=0),
        near_deg=(0.0, darkest_deg + 45),
    )
    if fit.problem:
        raise InputError(f"{name} gives no zero: {fit.problem}.")
    scale, middle_deg = period_deg / PERIOD_DEG, (angles_deg.min() + angles_deg.max()) / 2
    minimum_deg, maximum_deg = (
        angle - period_deg * round((angle - middle_deg) / period_deg)
        for angle in (scale * (fit.zeros_deg[1] - 45), scale * fit.zeros_deg[1])
    )
    warnings = list(table.remarks.warnings)
    if not any(angles_deg.min() <= x <= angles_deg.max() for x in (minimum_deg, maximum_deg)):
        warnings.append("The sweep passes neither extreme, so both are extrapolated.")
    result = SweepResult(
        file=name,
        column=table.column,
        points=len(rates),
        minimum_deg=minimum_deg,
        maximum_deg=maximum_deg,
        error_deg=scale * fit.zero_sigmas_deg[1],
        period_deg=period_deg,
        visibility=None if quarter else fit.visibility,
        chi2_per_dof=None if errors is None else fit.chi2_per_dof,
        notes=table.remarks.notes,
        warnings=warnings,
    )
    return FittedSweep(table, result, fit, offset)


def _as_hwp(angles_deg: Reals, period_deg: float) -> Reals:
    return np.column_stack([np.zeros_like(angles_deg), angles_deg * PERIOD_DEG / period_deg])
