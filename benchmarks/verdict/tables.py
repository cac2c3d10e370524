"""Random rough tables, with states that cannot violate and with states that can."""

import numpy as np
from scipy.optimize import minimize

from labchsh.bench.problems import validated
from labchsh.physics import states
from labchsh.physics.chsh import SETTING_NAMES, correlation_matrix, horodecki_maximum
from labchsh.running.start import dry_run
from labchsh_simulators.optical_table.table import OpticalTable
from tests.support.rough_tables import random_rough

PAIRS = (10**3, 10**4, 10**5, 10**6, 10**7)


def on_the_bound(kind, rng):
    """A state whose best S is 2, behind random fibres."""
    if kind == 0:
        rho = states.werner_state(0.5**0.5)
    elif kind == 1:  # separable, and partly polarized
        share = rng.uniform(0.5, 1)
        rho = np.diag([share, 0, 0, 1 - share])
    else:  # entangled and polarized, with white noise
        rho = states.schmidt_state(rng.uniform(0.6, 0.95))
        purity = 2 / horodecki_maximum(correlation_matrix(rho))
        rho = purity * rho + (1 - purity) * np.eye(4) / 4
    fibres = [np.linalg.qr(rng.normal(size=(2, 2, 2)) @ [1, 1j])[0] for _ in range(2)]
    return np.kron(*fibres) @ rho @ np.kron(*fibres).conj().T


def table(number, *, violating):
    """A bench's keys, and its state."""
    rng = np.random.default_rng([11, number])
    pairs, simulation = PAIRS[number % len(PAIRS)], random_rough(rng)
    simulation["pair_rate_hz"] = min(max(1500, pairs / 10), 1e5)
    if violating:
        rho = 0.95 * states.state_with_concurrence(rng.uniform(0.7, 1), rng) + 0.05 * np.eye(4) / 4
    else:
        rho = on_the_bound(number // 2 % 3, rng)
        # These only lower S, and would keep the runs from the bound.
        reach_ns, simulation["window_ns"] = simulation["window_ns"] / 2, 0
        for arm in (simulation["alice"], simulation["bob"]):
            arm["leakage"] = 0
            # The window is now 1 ns, and each pair of detectors loses as much to it as before.
            arm["delays_ns"][1] /= reach_ns
            arm["jitter_ps"] /= reach_ns
    simulation["state"] = {"matrix": {"real": rho.real.tolist(), "imag": rho.imag.tolist()}}
    keys = {"counter": {"detectors": 2 + 2 * (number % 2)}, "simulation": simulation}
    return keys | {"run": {"verify_pairs": pairs}}, rho


def placed(keys, rho):
    """The dial angles that are best through the true plates."""
    rng = np.random.default_rng(0)
    optics = OpticalTable(validated(keys), rho, rng)

    def settings(dials):
        pairs = zip(SETTING_NAMES, np.reshape(dials % 180 - 90, (4, 2)).tolist(), strict=True)
        return {name: {"qwp_deg": qwp, "hwp_deg": hwp} for name, (qwp, hwp) in pairs}

    def loss(dials):
        return -optics.truth(settings(dials), 0.0).s

    found = (minimize(loss, rng.uniform(0, 180, 8), tol=1e-5) for _ in range(3))
    return settings(min(found, key=lambda each: each.fun).x)


def searched(keys, strategy):
    """The dial angles at which a long search ends. It exploits whatever flaws the table has."""
    budget = {"iterations": 150} if strategy == "cspsa" else {"max_acquisitions": 400}
    run = {"strategy": strategy, "pairs": 10_000, **budget}
    # Without drift, so that these angles are as good at the start of another run.
    steady = keys["simulation"] | {"polarization_drift_deg_h": 0}
    bench = validated(keys | {"run": run, "simulation": steady})
    return dry_run(bench, seed=0, verify=False).settings
