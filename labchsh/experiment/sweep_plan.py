"""Where an arm's plates go during a calibration."""

from dataclasses import dataclass

import numpy as np

from labchsh.hardware.arm import Analyser, Dials, Mount

QWP, HWP = 0, 1
_POINTS = 16
_SPAN_DEG = 180.0


@dataclass(frozen=True)
class SweepPoint:
    dials: Dials
    sweep: int
    """From 0."""
    plate: int
    """The one that turns: QWP or HWP."""


def plan_sweeps(arm: Analyser, sweeps: int) -> list[SweepPoint]:
    """Each plate is swept at two places of the other, chosen so that no zero can hide.

    A sweep goes up and comes back between its own points, so that neither drift nor backlash
    looks like a shift of the zero.
    """
    qwp, hwp = _there_and_back(arm.qwp), _there_and_back(arm.hwp)
    plans = [(HWP, [(0.0, angle) for angle in hwp])] * sweeps
    if not arm.plates.linear_only:
        plans = [
            *((HWP, [(arm.qwp.clamp(qwp[0] + by), h) for h in hwp]) for by in (0.0, 45.0)),
            *((QWP, [(q, arm.hwp.clamp(hwp[0] + by)) for q in qwp]) for by in (0.0, 22.5)),
        ]
    return [
        SweepPoint(dials, sweep, plate)
        for sweep, (plate, points) in enumerate(plans)
        for dials in points
    ]


def _there_and_back(mount: Mount) -> list[float]:
    span_deg = min(_SPAN_DEG, mount.max_deg - mount.min_deg)
    low_deg = min(max(0.0, mount.min_deg), mount.max_deg - span_deg)
    angles = [mount.clamp(angle) for angle in np.linspace(low_deg, low_deg + span_deg, _POINTS)]
    return [float(angle) for angle in angles[::2] + angles[::-2]]
