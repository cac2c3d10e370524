"""Whether the turn that should exchange an arm's outcomes does so."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from labchsh.physics.qubits import Reals
from labchsh.records import Tolerances
from labchsh.verdict.terms import OUTCOME_SIGNS, PARITY, Term

ARM_NAMES = ("Alice", "Bob")
# A swap may change E by this much: as with a half-wave plate that is 0.055 waves off.
_TOLERATED_CHANGE = 0.35
_SIGMAS = 4.0
_MOST_UNEQUAL = 20.0
# An arm's singles may show its polarization this many times weaker than its coincidences do,
# because of background; and the coincidences half as strongly, because of accidentals.
_DILUTIONS = np.array([4.0, 0.5])
# Through a swap that fails, a correlation of this size could not have come.
_TELLING_CORRELATION = 0.3
_PORTS = np.arange(4) ^ np.arange(4)[:, None]  # by swap and outcome


def efficiency_ratios(terms: Sequence[Term]) -> Reals:
    """Of each arm's − detector to its +. With the swaps, both have had the same light."""
    if terms[0].detectors == 2:
        return np.zeros(2)
    counts = np.sum([term.counts.sum(axis=0) for term in terms], axis=0)
    ports = np.bincount(_PORTS.ravel(), counts.ravel()).reshape(2, 2) + 0.5
    plus, minus = np.array([ports.sum(axis=1), ports.sum(axis=0)]).T
    return np.asarray(np.clip(minus / plus, 1 / _MOST_UNEQUAL, _MOST_UNEQUAL))


def correlations_by_swap(term: Term, ratios: Reals) -> tuple[Reals, Reals]:
    """With four detectors: E from each of the four gates alone, and its shot-noise variance."""
    weights = 1 / np.outer([1, ratios[0]], [1, ratios[1]]).ravel()[_PORTS]
    counts = term.counts.sum(axis=0) + 0.5  # so that an empty gate says nothing
    totals = (counts * weights).sum(axis=1)
    e = counts * weights @ PARITY / totals
    return e, np.sum((PARITY - e[:, None]) ** 2 * counts * weights**2, axis=1) / totals**2


def failed_swaps(terms: Sequence[Term], tolerances: Tolerances) -> list[int]:
    """The arms whose swap changes an E by more than an imperfect half-wave plate could."""
    limits = np.maximum(_TOLERATED_CHANGE, 1.5 * np.array(tolerances.swap_rad))
    changes = _changes_of_e(terms) if terms[0].detectors == 4 else _far_marginals(terms, tolerances)
    return sorted({arm for arm, change in changes if change > limits[arm]})


def shows_sound_swaps(term: Term) -> bool:
    e = term.mean()
    return abs(e.value) - 2 * math.sqrt(e.variance) > _TELLING_CORRELATION


def swap_suspects(arms: Sequence[int]) -> str:
    """What is wrong with these arms, and what to do."""
    whose = " and ".join(f"{ARM_NAMES[arm]}'s" for arm in arms)
    orders, plates = (
        " or ".join(f"{ARM_NAMES[arm].lower()}.{key}" for arm in arms) for key in ("order", "hwp")
    )
    return (
        f"The swap, a turn of the plates that should exchange {whose} outcomes, does not. Either "
        f"{orders} is not the order in which the light meets the plates, or a plate is stuck and "
        f"does not turn (look at {plates} first), or the cables of two stages are exchanged. Check "
        "those, or let `labchsh diagnose` find which."
    )


def _changes_of_e(terms: Sequence[Term]) -> Iterator[tuple[int, float]]:
    """Each arm, with a change of E that its swap surely makes."""
    ratios = efficiency_ratios(terms)
    for term in terms:
        e, variances = correlations_by_swap(term, ratios)
        noise = _SIGMAS * math.sqrt(variances.sum()) / 2
        for arm, signs in enumerate(OUTCOME_SIGNS):
            # Where both swaps fail, only their product shows it.
            yield arm, max(abs(e @ signs), abs(e @ PARITY)) / 2 - noise


def _far_marginals(terms: Sequence[Term], tolerances: Tolerances) -> Iterator[tuple[int, float]]:
    """The same with two detectors, where an arm's two positions together must pass everything.

    If they do not, they select among the other arm's photons, whose coincidences then show a
    polarization that their singles do not.
    """
    for term in terms:
        if term.singles is None or not term.singles.all():
            continue
        for far, signs in enumerate(OUTCOME_SIGNS):
            marginal, singles = term.mean(signs), term.singles[:, :, far, 0].sum(axis=0)
            flicker = tolerances.rate_noise**2 * marginal.power_sensitivity
            low, high = np.sort(singles @ signs / singles.sum() * _DILUTIONS)
            noise = math.sqrt(marginal.variance + flicker + _DILUTIONS[0] ** 2 / singles.sum())
            yield 1 - far, 2 * (max(low - marginal.value, marginal.value - high) - 2.5 * noise)
