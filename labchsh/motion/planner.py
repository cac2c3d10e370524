"""Choose among equivalent plate angles, and order a batch of probes for the least motion."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from labchsh.analysers.wave_plates import Analyser, Dials
from labchsh.bench.driver_keys import StageProfile
from labchsh.decisions import Group, Position, Probe, Setting, TableDials
from labchsh.motion.ordering import MOST_TWINS, quickest_order, quickest_order_of_twins
from labchsh.motion.times import MotionModel
from labchsh.physics.qubits import Reals

SWAPS = ((False, False), (False, True), (True, True), (True, False))
"""Alice's and Bob's, in an order that moves one arm at a time."""

# On imperfect plates a change of branch is a small jump of the setting, so it must earn this much.
_LEAST_SAVING = 0.05
# The slower plate sets the time of a move, but the other one's may soon grow past it.
_WEIGHT_OF_THE_FASTER_PLATE = 0.2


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
        self._best: Sequence[Setting] = ()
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
        self._best = best
        for index, setting in enumerate(best):
            self._anchors[setting.name] = self._solve(index // 2, setting)
        return [Setting(s.bloch, s.name, self._anchors[s.name]) for s in best]

    def plan(self, probes: Sequence[Probe]) -> list[tuple[int, Group]]:
        """Each probe's index and gates, in the order to measure them."""
        if self._plan_motion and self._best and all(probe.may_change_branch for probe in probes):
            self._gather_branches(0, self._best[:2])
            self._gather_branches(1, self._best[2:])
        alice = {s: self._solve(0, s) for s in dict.fromkeys(probe.alice for probe in probes)}
        bob = {s: self._solve(1, s) for s in dict.fromkeys(probe.bob for probe in probes)}
        solved = [(alice[probe.alice], bob[probe.bob]) for probe in probes]
        order = self._order(probes, solved) if self._plan_motion else range(len(probes))
        swaps = SWAPS if self._detectors == 2 else SWAPS[:1]
        return [
            (index, self._group(probes[index], solved[index], swaps, self._plan_motion))
            for index in order
        ]

    def swapped_group(self, probe: Probe, swaps: Sequence[tuple[bool, bool]]) -> Group:
        """A verification's gates for one probe, in exactly this order."""
        solved = (self._solve(0, probe.alice), self._solve(1, probe.bob))
        return self._group(probe, solved, swaps, start_nearest=False)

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

    def _gather_branches(self, side: int, settings: Sequence[Setting]) -> None:
        """Put an arm's two settings on the branches between which its plates move quickest."""
        arm, anchors = self._arms[side], [self._anchors[setting.name] for setting in settings]
        branches = [
            [anchor] if setting.dials else arm.solutions(setting.bloch, anchor)
            for setting, anchor in zip(settings, anchors, strict=True)
        ]
        options = [tuple(anchors), *itertools.product(*branches)]
        first, second = np.array(options).swapaxes(0, 1)
        there = np.zeros((len(options), 4))
        there[:, 2 * side : 2 * side + 2] = (arm.within_travel(second, first) - first).round(6)
        steps = np.stack([there, -there])
        both_s = self._motion.plate_times_s(steps).sum(axis=(0, 2))
        times_s = self._motion.time_s(steps).sum(axis=0) + _WEIGHT_OF_THE_FASTER_PLATE * both_s
        changes = (np.abs(np.array(options) - anchors).max(axis=2) > 1).sum(axis=1)
        best = options[(times_s * (1 + _LEAST_SAVING * changes)).round(6).argmin()]
        self._anchors.update(zip((setting.name for setting in settings), best, strict=True))

    def _order(self, probes: Sequence[Probe], solved: Sequence[tuple[Dials, Dials]]) -> list[int]:
        by_name: dict[tuple[str, str], list[int]] = defaultdict(list)
        for position, probe in enumerate(probes, start=1):
            by_name[probe.alice.name, probe.bob.name].append(position)
        twins = [(at[0], at[1]) for names, at in by_name.items() if all(names) and len(at) == 2]
        if len(probes) == 2 * len(twins) <= 2 * MOST_TWINS:
            return [at - 1 for at in quickest_order_of_twins(self._times_s(solved), twins)]
        repeats: dict[tuple[Dials, Dials], list[int]] = defaultdict(list)
        for index, dials in enumerate(solved):
            repeats[dials].append(index)
        places = list(repeats)
        return [i for at in quickest_order(self._times_s(places)) for i in repeats[places[at - 1]]]

    def _times_s(self, places: Sequence[tuple[Dials, Dials]]) -> Reals:
        """Between the present dials and all these, by the shortest turns that the travel allows."""
        points, steps = np.array([self._here, *places]), []
        for side, arm in enumerate(self._arms):
            placed = arm.within_travel(points[:, side], points[0, side])
            steps.append(arm.within_travel(placed, placed[:, None]) - placed[:, None])
        return self._motion.time_s(np.concatenate(steps, axis=-1).round(6))

    def _group(
        self,
        probe: Probe,
        solved: tuple[Dials, Dials],
        swaps: Sequence[tuple[bool, bool]],
        start_nearest: bool,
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
        gates = [
            Position(probe, (*variants[0][alice], *variants[1][bob]), alice, bob)
            for alice, bob in swaps
        ]
        if start_nearest and len(gates) > 1:
            # The swaps form a ring, in which every step moves one arm.
            times_s = self._motion.time_s(np.array([gate.dials for gate in gates]) - self.dials)
            start = int(times_s.round(6).argmin())
            gates = gates[start:] + gates[:start]
        self._here = [gates[-1].dials[:2], gates[-1].dials[2:]]
        return tuple(gates)
