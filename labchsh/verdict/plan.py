"""What a verification measures, in which order, and with which share of alpha."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from labchsh.decisions import Group, Request, Setting, chsh_requests
from labchsh.motion.planner import SWAPS, Planner
from labchsh.physics.chsh import LOCAL_BOUND
from labchsh.records import SearchEstimate

# An early look is worth its time once the search puts S this many errors above 2 ...
_LOOK_MARGIN = 2.0
# ... and has gone on this much longer than at the last look.
_LOOK_SPACING = 1.5


def worth_a_look(estimate: SearchEstimate, correlations: int, at_last_look: int) -> bool:
    """From the search's estimate, and its length now and at the last look."""
    if estimate.s is None or estimate.s_error is None:
        return False
    promising = estimate.s - _LOOK_MARGIN * estimate.s_error > LOCAL_BOUND
    return promising and correlations >= _LOOK_SPACING * at_last_look


def share_of_alpha(spent: Sequence[float], *, final: bool) -> float:
    """Early look j gets 1/(2j(j + 1)); the final one gets all that the earlier ones have left."""
    look, left = len(spent) + 1, 1 - math.fsum(spent)
    return left if final else min(1 / (2 * look * (look + 1)), left / 2)


def shuffled_rounds(
    settings: Sequence[Setting], rounds: int, planner: Planner, rng: np.random.Generator
) -> list[Group]:
    """Each round has the four terms in an order of its own, so that drift favours none."""
    requests = chsh_requests(settings)
    shuffled = (requests[term] for _ in range(rounds) for term in rng.permutation(len(requests)))
    return swapped_groups(shuffled, planner, rng)


def swapped_groups(
    requests: Iterable[Request], planner: Planner, rng: np.random.Generator
) -> list[Group]:
    """For each request, the four swaps in a random order."""
    return [
        planner.swapped_group(request, [SWAPS[index] for index in rng.permutation(len(SWAPS))])
        for request in requests
    ]
