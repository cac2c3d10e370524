"""The studies behind the figures of Cortés-Vega et al. (arXiv:2302.00148), and its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from labchsh.errors import InputError
from labchsh.physics.chsh import chsh_value, correlation_matrix
from labchsh.physics.seesaw import seesaw_settings
from labchsh.studies.design import MAX_CURVE_POINTS, Study
from labchsh.studies.state_sets import parse_state_set
from labchsh.studies.summary import Spread, StudySummary

SCHMIDT_COEFFICIENTS = tuple(i / 20 for i in range(11))
CONCURRENCES = tuple(i / 10 for i in range(1, 11))
WERNER_WEIGHTS = tuple(i / 20 for i in range(21))
FEW, SOME, MANY = 10**2, 10**3, 10**4
"""The paper's pairs per setting."""


class Key(NamedTuple):
    family: str
    pairs: int
    value: float | None = None


Results = Mapping[Key, StudySummary]


@dataclass(frozen=True)
class Size:
    count: int
    trajectories: int
    """Of each state in a random set of pure states."""
    single_trajectories: int
    """Of each Schmidt or Werner state."""
    mixed_count: int
    mixed_trajectories: int

    def but(self, count: int | None, trajectories: int | None) -> "Size":
        """With these numbers, where given, for every set."""
        size = self if count is None else replace(self, count=count, mixed_count=count)
        if trajectories is None:
            return size
        return Size(size.count, trajectories, trajectories, size.mixed_count, trajectories)


QUICK = Size(100, 40, 400, 400, 10)
# The paper names no number of trajectories for its mixed states.
FULL = Size(100, 10**4, 10**4, 8000, 100)


class Comparison(BaseModel):
    quantity: str
    paper: str
    ours: float | int | None
    """None where the curve never rose above 2."""


def paper_studies(size: Size, seed: int) -> dict[Key, Study]:
    """Each equals the `labchsh study` of the same set, size and seed."""
    shapes: dict[Key, tuple[int, int, int]] = {}
    for pairs in (FEW, SOME, MANY):
        shapes[Key("haar", pairs)] = (size.count, size.trajectories, 225)
        for value in CONCURRENCES:
            shapes[Key("concurrence", pairs, value)] = (size.count, size.trajectories, 200)
    shapes[Key("mixed", MANY)] = (size.mixed_count, size.mixed_trajectories, 200)
    for pairs in (FEW, MANY):
        for value in SCHMIDT_COEFFICIENTS:
            shapes[Key("schmidt", pairs, value)] = (1, size.single_trajectories, 200)
        for value in WERNER_WEIGHTS:
            shapes[Key("werner", pairs, value)] = (1, size.single_trajectories, 75)
    if sum(count * iterations for count, _, iterations in shapes.values()) > MAX_CURVE_POINTS:
        raise InputError(
            f"--count {size.count:,} is too many to hold all the paper's sets in memory at once. "
            "Give at most 1,500, or run one set with `labchsh study`."
        )
    return {
        key: Study(parse_state_set(_spelling(key)), *shape, key.pairs, seed)
        for key, shape in shapes.items()
    }


def seesaw_maxima(study: Study) -> Spread:
    correlations = correlation_matrix(study.drawn[0])
    settings = seesaw_settings(correlations, np.random.default_rng(study.seed))
    return Spread.of(chsh_value(correlations, settings))


def comparisons(results: Results) -> list[Comparison]:
    haar, mixed = results[Key("haar", FEW)], results[Key("mixed", MANY)]
    weak = results[Key("concurrence", FEW, 0.1)]

    def violation(family: str, pairs: int, value: float | None = None) -> int | None:
        return results[Key(family, pairs, value)].iterations_to_violation.q25

    rows = [
        ("Haar, N=100: mean above 2 at", "17", haar.iterations_to_violation.mean),
        ("Haar, N=100: q25 above 2 at", "25", violation("haar", FEW)),
        ("Haar, N=10000: q25 above 2 at", "20", violation("haar", MANY)),
        ("Haar, N=100: q25 at 75", "2.12", haar.q25[75]),
        ("Haar, N=100: MSE at 25", "about 1e-1", haar.mse[25]),
        ("Haar, N=100: MSE at 75", "1e-2 to 1e-3", haar.mse[75]),
        ("Haar, N=100: MSE at 225", "1e-3 to 1e-4", haar.mse[225]),
        ("Concurrence 1, N=100: q25 above 2 at", "13", violation("concurrence", FEW, 1.0)),
        ("Concurrence 1, N=10000: q25 above 2 at", "13", violation("concurrence", MANY, 1.0)),
        (
            "Concurrence 0.1, N=10000: q25 above 2 at",
            "35 or 75",
            violation("concurrence", MANY, 0.1),
        ),
        ("Concurrence 0.1, N=100: q25 above 2 at", "100", weak.iterations_to_violation.q25),
        ("Concurrence 0.1, N=100: mean at 200", "just below 2", weak.mean[200]),
        ("Mixed states with M > 1, in %", "0.8", 100 * mixed.count / mixed.states_drawn),
    ]
    return [Comparison(quantity=text, paper=paper, ours=ours) for text, paper, ours in rows]


def _spelling(key: Key) -> str:
    return key.family if key.value is None else f"{key.family}:{key.value}"
