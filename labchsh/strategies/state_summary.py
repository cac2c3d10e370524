"""A fitted state as the JSON values of a result."""

from typing import Any

from labchsh.physics.chsh import correlation_matrix, horodecki_maximum
from labchsh.physics.entanglement import concurrence, purity
from labchsh.physics.qubits import Complexes

LINEAR_CAVEAT = (
    "An arm without a quarter-wave plate is blind to circular polarization, so part of the state "
    "is not measured, and S_max, concurrence and purity can be far off."
)


def describe_state(rho: Complexes) -> dict[str, Any]:
    return {
        "state": {"real": rho.real.tolist(), "imag": rho.imag.tolist()},
        "s_max": float(horodecki_maximum(correlation_matrix(rho))),
        "concurrence": concurrence(rho),
        "purity": purity(rho),
    }
