"""Acquisitions longer than a counter's longest gate."""

import math
from collections.abc import Sequence

from labchsh.bench.drivers import CounterConfig
from labchsh.records import Counts


def split_gate(gate_s: float, counter: CounterConfig | None) -> list[float]:
    """Equal gates that the counter can time and that add up to about `gate_s`."""
    if counter is None:
        return [gate_s]
    parts = math.ceil(gate_s / counter.max_gate_s)
    return [counter.nearest_gate_s(gate_s / parts)] * parts


def add_counts(parts: Sequence[Counts]) -> Counts:
    if len(parts) == 1:
        return parts[0]
    singles = [part.singles for part in parts if part.singles is not None]
    return Counts(
        gate_s=math.fsum(part.gate_s for part in parts),
        coincidences=tuple(map(sum, zip(*(part.coincidences for part in parts), strict=True))),
        singles=tuple(map(sum, zip(*singles, strict=True))) if len(singles) == len(parts) else None,
    )
