"""Benches with hidden plate errors, shared by the tests of the fitting strategies."""

import numpy as np

from labchsh.bench.problems import validated
from labchsh.running.start import dry_run


def plate_errors(seed, zero_sigma_deg=3.0, **arm):
    rng = np.random.default_rng(seed)

    def plate():
        return {
            "zero_error_deg": float(rng.normal(0, zero_sigma_deg)),
            "retardance_error_waves": float(rng.normal(0, 0.02)),
        }

    return {side: {"qwp": plate(), "hwp": plate(), **arm} for side in ("alice", "bob")}


def make_bench(strategy="guided", simulation=None, tables=None, **run):
    return validated(
        {
            "run": {"strategy": strategy, **run},
            "simulation": {"state": "haar", **(simulation or {})},
            **(tables or {}),
        }
    )


def search(seed, **keys):
    return dry_run(make_bench(**keys), seed, verify=False)


def shortfall(result):
    return result.truth.s_max - result.truth.s


def fitted_state(result):
    return np.array(result.fit["state"]["real"]) + 1j * np.array(result.fit["state"]["imag"])
