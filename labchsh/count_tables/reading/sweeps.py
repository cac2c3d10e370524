"""A table in which one angle is swept."""

from dataclasses import dataclass

import numpy as np

from labchsh.count_tables.model import Remarks
from labchsh.count_tables.reading import headers
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.numbers import looks_numeric
from labchsh.count_tables.reading.readings import drop_copied_rows, readings_of, value_columns
from labchsh.count_tables.reading.roles import listing
from labchsh.count_tables.reading.settings import angles_deg
from labchsh.errors import InputError
from labchsh.physics.qubits import Reals

_ANGLE_ROLES = (*headers.PLATES, "hwp", "qwp", "angle", "alice", "bob")
_STILL_DEG = 0.25
_LEAST_ANGLES = 5


@dataclass(frozen=True)
class SweepTable:
    column: str
    role: str
    angles_deg: Reals
    rates: Reals
    errors: Reals | None
    """None if the values are not raw counts and the table states no errors."""
    per_second: bool
    remarks: Remarks


def swept_role(frame: Frame) -> str | None:
    """The only angle that changes, if it takes enough values to be a sweep."""
    angles = {
        role: frame.reals(frame.roles[role]) * headers.degrees_per_unit(frame.name(role))
        for role in _ANGLE_ROLES
        if role in frame.roles and looks_numeric(frame.rows[0].cell(frame.roles[role]))
    }
    moving = [role for role, values in angles.items() if np.ptp(values) > _STILL_DEG]
    if len(moving) == 1 and len(np.unique(angles[moving[0]].round(1))) >= _LEAST_ANGLES:
        return moving[0]
    return None


def sweep_of(frame: Frame) -> SweepTable:
    drop_copied_rows(frame)
    readings = readings_of(frame)
    named = [role for role in _ANGLE_ROLES if role in frame.options.columns.keys() & frame.roles]
    role = named[0] if len(named) == 1 else swept_role(frame)
    if role is None:
        raise InputError(
            f"a sweep has one angle that takes {_LEAST_ANGLES} or more values while the others "
            f"stand still; {listing(frame)}. Name it with --column hwp=NAME or --column qwp=NAME."
        )
    counts = readings.counts[:, 0]
    errors = None if readings.not_poisson else np.sqrt(counts + 1) / readings.exposure
    if errors is None and "error" in frame.roles:
        # Stated errors are in the values' own unit, whatever that was.
        scale = counts.sum() / frame.reals(value_columns(frame)[0]).sum()
        errors = frame.reals(frame.roles["error"]) * scale / readings.exposure
        frame.require(errors > 0, frame.roles["error"], "is not above zero")
    return SweepTable(
        frame.name(role),
        role,
        angles_deg(frame, frame.roles[role]),
        counts / readings.exposure,
        errors,
        readings.timed,
        frame.remarks,
    )
