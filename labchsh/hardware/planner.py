"""Choose among equivalent plate angles, and order a batch of probes for the least motion."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from labchsh.bench.drivers import StageProfile
from labchsh.hardware.arm import Analyser, Dials
from labchsh.hardware.motion import MotionModel
from labchsh.hardware.requests import Group, Position, Probe, Setting, TableDials

SWAPS = ((False, False), (False, True), (True, True), (True, False))


class Planner:
    """Depends only on what it was asked before, so a resumed run can replay it."""

    def __init__(
        self,
        arms: tuple[Analyser, Analyser],
        profiles: Mapping[str, StageProfile],
        detectors: int,
        plan_motion: bool,
    ) -> None:
        self._arms = arms
        self._motion = MotionModel(profiles)
        self._detectors = detectors
        self._plan_motion = plan_motion
        self._anchors: dict[str, Dials] = {}
        self._here = [(arm.qwp.clamp(0.0), arm.hwp.clamp(0.0)) for arm in arms]
        self.worst_miss_deg = 0.0
        """The furthest that a wanted polarization has been out of the plates' reach."""

    @property
    def dials(self) -> TableDials:
        """Where the last group planned leaves the plates."""
        return (*self._here[0], *self._here[1])

    def follow(self, best: Sequence[Setting]) -> list[Setting]:
        """The best a, a′, b, b′ with their dial angles, each on the branch it has been on."""
        for index, setting in enumerate(best):
            self._anchors[setting.name] = self._solve(index // 2, setting)
        return [Setting(s.bloch, s.name, self._anchors[s.name]) for s in best]

    def plan(self, probes: Sequence[Probe]) -> list[tuple[int, Group]]:
        """Each probe's index and gates, in the order to measure them."""
        solved = [(self._solve(0, probe.alice), self._solve(1, probe.bob)) for probe in probes]
        swaps = SWAPS if self._detectors == 2 else SWAPS[:1]
        return [
            (index, self._group(probes[index], solved[index], swaps))
            for index in self._order(solved)
        ]

    def swapped_group(self, probe: Probe, swaps: Sequence[tuple[bool, bool]]) -> Group:
        """A verification's gates for one probe, in exactly this order."""
        return self._group(probe, (self._solve(0, probe.alice), self._solve(1, probe.bob)), swaps)

    def _solve(self, side: int, setting: Setting) -> Dials:
        if setting.dials is not None:
            return setting.dials
        arm = self._arms[side]
        if self._plan_motion:
            dials = arm.nearest(setting.bloch, self._anchors.get(setting.name, self._here[side]))
        else:
            dials = arm.solutions(setting.bloch)[0]
        self.worst_miss_deg = max(self.worst_miss_deg, arm.miss_deg(setting.bloch, dials))
        return dials

    def _order(self, solved: Sequence[tuple[Dials, Dials]]) -> list[int]:
        if not self._plan_motion:
            return list(range(len(solved)))
        points = np.array([self.dials, *((*alice, *bob) for alice, bob in solved)])
        times_s = self._motion.time_s((points[None, 1:] - points[:, None] + 90) % 180 - 90)
        order: list[int] = []
        row = 0
        for _ in solved:
            order.append(int(times_s[row].argmin()))
            times_s[:, order[-1]] = math.inf
            row = order[-1] + 1
        return order

    def _group(
        self, probe: Probe, solved: tuple[Dials, Dials], swaps: Sequence[tuple[bool, bool]]
    ) -> Group:
        # Each arm has one plain and one swapped position for the whole group, so that a
        # coupling that varies with the angle cannot pass for a correlation.
        variants = []
        for side, setting in enumerate((probe.alice, probe.bob)):
            arm, dials = self._arms[side], solved[side]
            if self._plan_motion:
                dials = arm.place(dials, self._here[side]) or dials
            like = self._anchors.get(setting.name)
            variants.append((dials, arm.swapped(dials, like) if len(swaps) > 1 else dials))
        self._here = [variants[side][swap] for side, swap in enumerate(swaps[-1])]
        return tuple(
            Position(probe, (*variants[0][alice], *variants[1][bob]), alice, bob)
            for alice, bob in swaps
        )
