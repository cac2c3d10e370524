"""Whether counts come from a healthy source, judged by what no outcome can change.

Those quantities are the total rate over all four outcomes, each arm's singles over both of its
outcomes, and the sameness of an arm's singles whatever the far arm does.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from labchsh.records import Acquisition

_TOTALS = ("the coincidence rate", "Alice's singles rate", "Bob's singles rate")
_DETECTORS = ("Alice's transmitted", "Alice's reflected", "Bob's transmitted", "Bob's reflected")
_REFERENCE_GROUPS = 32
_SIGMAS = 5.0
# Neighbouring gates must agree this many times more closely than distant ones.
_NEIGHBOUR_STRICTNESS = 20
# Unequal detectors can explain this much variation with the setting, but no more.
_WIDEST_BAND = 10.0
_DARK_SHARE = 0.02
_FEWEST_TO_MISS = 20


@dataclass(frozen=True, slots=True)
class _Sample:
    exposure_s: float
    totals: tuple[int, ...]
    """Coincidences, then each arm's singles if the counter gives them."""
    detectors: tuple[int, ...]
    """Singles by detector, on a four-detector bench."""


class RateWatch:
    def __init__(self, detectors: int, tolerance: float) -> None:
        self._detectors = detectors
        self._tolerance = tolerance
        self.forget()

    def forget(self) -> None:
        self._recent: deque[_Sample] = deque(maxlen=_REFERENCE_GROUPS)
        self._reference = _Sample(0.0, (), ())
        self._bands = [(1 / self._tolerance, self._tolerance)] * len(_TOTALS)
        self._can_be_dark: set[int] = set()

    @property
    def pair_rate_hz(self) -> float | None:
        """Over all four outcomes; None until a coincidence has been accepted."""
        reference = self._reference
        return reference.totals[0] / reference.exposure_s if any(reference.totals[:1]) else None

    def exposure_s(self, gates: int, gate_s: float) -> float:
        """With two detectors a gate sees one outcome of the four."""
        return gates * gate_s * (1.0 if self._detectors == 4 else 0.25)

    def accept(self, gates: Sequence[Acquisition]) -> None:
        self._recent.append(self._sample(gates))
        self._reference = _Sample(
            sum(sample.exposure_s for sample in self._recent),
            tuple(map(sum, zip(*(sample.totals for sample in self._recent), strict=False))),
            tuple(map(sum, zip(*(sample.detectors for sample in self._recent), strict=False))),
        )

    def doubt(self, gates: Sequence[Acquisition]) -> str:
        """Why this group cannot be trusted, or nothing."""
        for sample in self._samples(gates):
            for index, ratio in self._outliers(sample):
                cause = "the beam blocked, or a detector off" if ratio < 1 else "stray light on"
                return f"{_TOTALS[index]} is {ratio:.3g} times what it was. Is {cause}?"
            for index in self._dark_detectors(sample):
                return f"{_DETECTORS[index]} detector has gone dark. Is it switched off?"
        return self._unsteady(gates)

    def excuse_dark_ports(self, gates: Sequence[Acquisition]) -> None:
        """The detectors work, so it is the source's polarization that can darken these."""
        for sample in self._samples(gates):
            self._can_be_dark.update(tuple(self._dark_detectors(sample)))

    def excuse_rates(self, first: Sequence[Acquisition], again: Sequence[Acquisition]) -> None:
        """The same odd rate twice, while the source was well, belongs to the setting."""
        for before, after in zip(self._samples(first), self._samples(again), strict=True):
            earlier = dict(self._outliers(before))
            for index, ratio in tuple(self._outliers(after)):
                repeated = 0.7 * ratio <= earlier.get(index, math.inf) <= ratio / 0.7
                if repeated and 1 / _WIDEST_BAND < ratio < _WIDEST_BAND:
                    low, high = self._bands[index]
                    self._bands[index] = (min(low, ratio / 1.25), max(high, ratio * 1.25))

    def _samples(self, gates: Sequence[Acquisition]) -> list[_Sample]:
        """The smallest parts of a group that hold all four outcomes."""
        if self._detectors == 2:
            return [self._sample(gates)]
        return [self._sample([gate]) for gate in gates]

    def _sample(self, gates: Sequence[Acquisition]) -> _Sample:
        counts = [gate.counts for gate in gates]
        exposure_s = self.exposure_s(1, sum(part.gate_s for part in counts))
        pairs = sum(sum(part.coincidences) for part in counts)
        singles = tuple(map(sum, zip(*(part.singles or () for part in counts), strict=False)))
        if len(singles) != 4:
            return _Sample(exposure_s, (pairs, *singles), ())
        return _Sample(exposure_s, (pairs, sum(singles[:2]), sum(singles[2:])), singles)

    def _outliers(self, sample: _Sample) -> Iterator[tuple[int, float]]:
        for index, (count, usual) in enumerate(
            zip(sample.totals, self._reference.totals, strict=False)
        ):
            scale = sample.exposure_s / self._reference.exposure_s
            # The reference has shot noise of its own.
            limit = _SIGMAS * math.sqrt(1 + scale)
            expected, (low, high) = usual * scale, self._bands[index]
            if _sigmas(expected * low, count) > limit or _sigmas(count, expected * high) > limit:
                yield index, count / max(expected, 0.5)

    def _dark_detectors(self, sample: _Sample) -> Iterator[int]:
        """A setting moves light from one port to the other; a dead detector just loses it."""
        for index, usual in enumerate(self._reference.detectors[: len(sample.detectors)]):
            scale = sample.exposure_s / self._reference.exposure_s
            lost = usual * scale
            if lost >= _FEWEST_TO_MISS and sample.detectors[index] <= _DARK_SHARE * lost:
                gained = sample.detectors[index ^ 1] - self._reference.detectors[index ^ 1] * scale
                if gained < (0.1 if index in self._can_be_dark else 0.75) * lost:
                    yield index

    def _unsteady(self, gates: Sequence[Acquisition]) -> str:
        """In a group of four, each arm is twice in the same position."""
        slack = 1 + (self._tolerance - 1) / _NEIGHBOUR_STRICTNESS
        half = self._detectors // 2
        seen: dict[tuple[int, bool], int] = {}
        for gate in gates:
            for side, swap in enumerate((gate.swap_alice, gate.swap_bob)):
                count = sum((gate.counts.singles or ())[side * half : (side + 1) * half])
                low, high = sorted((seen.setdefault((side, swap), count), count))
                if _sigmas(high, low * slack) > _SIGMAS * math.sqrt(2):
                    return (
                        f"{_TOTALS[1 + side]} changed by {1 - low / high:.0%} between two gates "
                        "at the same angles. Is the source unsteady?"
                    )
        return ""


def _sigmas(larger: float, smaller: float) -> float:
    """The difference of two Poisson counts on the scale where shot noise is 1 (Anscombe)."""
    return 2 * (math.sqrt(larger + 0.375) - math.sqrt(smaller + 0.375))
