"""One analyser arm: between polarizations and the dial angles of its stages."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from labchsh.analysers.plate_angles import Angles, refine_angles, solve_angles
from labchsh.analysers.plate_optics import PlatePair, transmitted_vectors
from labchsh.bench.device_keys import Plate
from labchsh.bench.driver_keys import StageProfile
from labchsh.bench.schema import ARMS, Bench
from labchsh.physics.qubits import Bloch, Reals, opposite

Dials: TypeAlias = tuple[float, float]
"""Dial angles of the quarter- and half-wave plate. A plate that is absent stays at 0."""

# Only its sign and rough size matter: it ranks swaps by how well they survive a poor plate.
_TRIAL_RETARDANCE_ERROR_WAVES = 0.01


@dataclass(frozen=True)
class Mount:
    """A plate on its stage: θ = direction × (dial − zero)."""

    zero_deg: float = 0.0
    direction: int = 1
    min_deg: float = 0.0
    max_deg: float = 0.0
    resolution_deg: float = 0.0

    @classmethod
    def of(cls, plate: Plate, stage: StageProfile) -> "Mount":
        step, low, high = stage.resolution_deg, stage.min_deg, stage.max_deg
        if step:  # so that rounding to a step never crosses a limit
            low = max(low, math.ceil(low / step) * step)
            high = min(high, math.floor(high / step) * step)
        return cls(plate.zero_deg, plate.direction, low, high, step)

    def axis_deg(self, dial_deg: float) -> float:
        return self.direction * (dial_deg - self.zero_deg)

    def dial_deg(self, axis_deg: float) -> float:
        return self.zero_deg + self.direction * axis_deg

    def place(self, dial_deg: float, near_deg: float) -> float | None:
        """The same optical position within travel, by half turns nearest to `near_deg`."""
        fewest = math.ceil((self.min_deg - dial_deg) / 180 - 1e-12)
        most = math.floor((self.max_deg - dial_deg) / 180 + 1e-12)
        if fewest > most:
            return None
        return self.clamp(
            dial_deg + 180 * min(max(round((near_deg - dial_deg) / 180), fewest), most)
        )

    def clamp(self, dial_deg: float) -> float:
        """The nearest step of the stage within its travel."""
        if self.resolution_deg:
            dial_deg = round(dial_deg / self.resolution_deg) * self.resolution_deg
        return min(max(dial_deg, self.min_deg), self.max_deg)


@dataclass(frozen=True)
class Analyser:
    plates: PlatePair
    qwp: Mount
    hwp: Mount

    def transmitted(self, dials: Dials) -> Bloch:
        """The polarization that these dial angles send to the + detector."""
        return self.plates.transmitted(*self._axes(dials))

    def solutions(self, target: Bloch, near: Dials | None = None) -> list[Dials]:
        """Dial angles within travel for each branch; without `near`, the principal one first.

        A target out of reach gives the nearest setting there is: see `miss_deg`.
        """
        exact = [self._dials(axes) for axes in solve_angles(self.plates, target)]
        if placed := self._place_all(exact, near):
            return placed
        middle = [(mount.min_deg + mount.max_deg) / 2 for mount in (self.qwp, self.hwp)]
        clamped = [
            (
                self.qwp.clamp(qwp + 180 * round((middle[0] - qwp) / 180)),
                self.hwp.clamp(hwp + 180 * round((middle[1] - hwp) / 180)),
            )
            for qwp, hwp in exact
        ]
        return [min(clamped, key=lambda dials: self.miss_deg(target, dials))]

    def nearest(self, target: Bloch, near: Dials) -> Dials:
        """The solution that continues the branch of `near`."""
        exact = map(self._dials, solve_angles(self.plates, target))
        for dials in sorted(exact, key=lambda dials: _optical_distance(dials, near)):
            if placed := self.place(dials, near):
                return placed
        return self.solutions(target, near)[0]

    def place(self, dials: Dials, near: Dials) -> Dials | None:
        """The same optical position within travel, nearest to `near`."""
        qwp, hwp = self.qwp.place(dials[0], near[0]), self.hwp.place(dials[1], near[1])
        return None if qwp is None or hwp is None else (qwp, hwp)

    def swapped(self, dials: Dials, like: Dials | None = None) -> Dials:
        """Dial angles that exchange the two ports.

        A fixed turn of the plates does that whatever their zeros and the quarter-wave plate's
        retardance. Settings with the same `like` get the same turn.
        """
        target = opposite(self.transmitted(dials))
        qwp, hwp = self._axes(dials)
        turned = [
            (qwp + qwp_turn, hwp + hwp_turn) for qwp_turn, hwp_turn in self._turns(like or dials)
        ]
        if self.plates.hwp_waves != 0.5:
            turned = [refine_angles(self.plates, target, axes) for axes in turned]
            misses = [
                round(math.dist(self.plates.transmitted(*axes), target), 6) for axes in turned
            ]
            turned = [
                axes
                for _, axes in sorted(zip(misses, turned, strict=True), key=lambda pair: pair[0])
            ]
        placed = self._place_all(map(self._dials, turned), dials)
        return placed[0] if placed else self.nearest(target, dials)

    def miss_deg(self, target: Bloch, dials: Dials) -> float:
        """The angle on the Poincaré sphere between the target and what the dials give."""
        chord = math.dist(self.transmitted(dials), target)
        return math.degrees(2 * math.asin(min(1.0, chord / 2)))

    def named(self, dials: Dials) -> dict[str, float | None]:
        """As a result shows them."""
        return {"qwp_deg": None if self.plates.linear_only else dials[0], "hwp_deg": dials[1]}

    def corrected(
        self, qwp_zero_deg: float, hwp_zero_deg: float, qwp_waves: float, hwp_waves: float
    ) -> "Analyser":
        """This arm as it is if its plates' axes and retardances are larger by these errors."""
        plates = PlatePair(
            self.plates.qwp_first,
            0.0 if self.plates.linear_only else self.plates.qwp_waves + qwp_waves,
            self.plates.hwp_waves + hwp_waves,
        )
        return Analyser(
            plates,
            replace(self.qwp, zero_deg=self.qwp.dial_deg(-qwp_zero_deg)),
            replace(self.hwp, zero_deg=self.hwp.dial_deg(-hwp_zero_deg)),
        )

    def axes_deg(self, dials_deg: Reals) -> Reals:
        """The plates' angles from horizontal, for many dial angles (..., 2)."""
        zeros, directions, _, _ = self._mounts
        return np.asarray(directions * (dials_deg - zeros))

    def dials_deg(self, axes_deg: Reals) -> Reals:
        zeros, directions, _, _ = self._mounts
        return np.asarray(zeros + directions * axes_deg)

    def within_travel(self, dials_deg: Reals, near_deg: Reals) -> Reals:
        """`place` for many dial angles (..., 2). One that no half turn brings in is clamped."""
        _, _, low, high = self._mounts
        # Half a turn, as near as the limits let it lie, holds every optical position once.
        first = np.minimum(np.maximum(near_deg - 90, low), np.maximum(high - 180, low))
        first = np.where(high - low < 180, (low + high) / 2 - 90, first)
        return np.asarray(np.minimum(np.maximum(first + (dials_deg - first) % 180, low), high))

    def swap_turns_deg(self, axes_deg: Reals) -> Reals:
        """The turn of the axes (..., 2) that `swapped` prefers."""
        turns = np.array([(0.0, 0.0), *self._swap_turns])
        axes = axes_deg[..., None, :] + turns
        waves = (self.plates.qwp_waves, 0.5 + _TRIAL_RETARDANCE_ERROR_WAVES)
        vectors = transmitted_vectors(self.plates.qwp_first, axes[..., 0], axes[..., 1], *waves)
        misses = np.sum((vectors[..., 1:, :] + vectors[..., :1, :]) ** 2, axis=-1)
        return np.asarray(turns[1 + misses.argmin(axis=-1)])

    @cached_property
    def _mounts(self) -> Reals:
        mounts = (self.qwp, self.hwp)
        return np.array([(m.zero_deg, m.direction, m.min_deg, m.max_deg) for m in mounts]).T

    @property
    def _swap_turns(self) -> list[Angles]:
        qwp_turn = 0.0 if self.plates.qwp_first or self.plates.linear_only else 90.0
        return [(qwp_turn, 45.0), (qwp_turn, -45.0)]

    def _turns(self, dials: Dials) -> list[Angles]:
        qwp, hwp = self._axes(dials)
        poor = replace(self.plates, hwp_waves=0.5 + _TRIAL_RETARDANCE_ERROR_WAVES)
        wanted = opposite(poor.transmitted(qwp, hwp))
        return sorted(
            self._swap_turns,
            key=lambda turn: math.dist(poor.transmitted(qwp + turn[0], hwp + turn[1]), wanted),
        )

    def _place_all(self, options: Iterable[Dials], near: Dials | None) -> list[Dials]:
        placed = (self.place(dials, near or dials) for dials in options)
        return [dials for dials in placed if dials is not None]

    def _axes(self, dials: Dials) -> Angles:
        return (self.qwp.axis_deg(dials[0]), self.hwp.axis_deg(dials[1]))

    def _dials(self, axes: Angles) -> Dials:
        return (self.qwp.dial_deg(axes[0]), self.hwp.dial_deg(axes[1]))


def analysers(bench: Bench, profiles: Mapping[str, StageProfile]) -> tuple[Analyser, Analyser]:
    """Alice's arm and Bob's."""
    arms = []
    for side, arm in zip(ARMS, (bench.alice, bench.bob), strict=True):
        has_qwp = "qwp" in arm.order
        plates = PlatePair(
            arm.order[0] == "qwp", arm.qwp.retardance_waves * has_qwp, arm.hwp.retardance_waves
        )
        qwp = Mount.of(arm.qwp, profiles[f"{side}_qwp"]) if has_qwp else Mount()
        arms.append(Analyser(plates, qwp, Mount.of(arm.hwp, profiles[f"{side}_hwp"])))
    return arms[0], arms[1]


def _optical_distance(left: Dials, right: Dials) -> float:
    # Half turns change nothing, so a travel limit does not force a change of branch.
    return math.hypot((left[0] - right[0] + 90) % 180 - 90, (left[1] - right[1] + 90) % 180 - 90)
