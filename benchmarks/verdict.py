"""How far the verdict can be trusted, over many seeds of the whole run loop.

python -m benchmarks.verdict [--seeds 500]
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import labchsh
from labchsh.bench.problems import validated
from labchsh.running.observer import Observer
from labchsh.running.start import dry_run
from labchsh_simulators.optical_table.rig import SimulatedRig

MIXTURE = {"matrix": {"real": np.diag([0.5, 0, 0, 0.5]).tolist()}}
UNEQUAL = {"efficiency": [1.0, 0.5]}
POOR = {
    "qwp": {"zero_error_deg": 3.0, "retardance_error_waves": -0.02},
    "hwp": {"zero_error_deg": -3.0, "retardance_error_waves": 0.04},
}
TEXTBOOK = {"a": 90, "a_prime": -45, "b": 22.5, "b_prime": -22.5}
ALPHA = 0.05
SEARCH = {"alpha": ALPHA, "iterations": 30, "pairs": 1000}
FIXED = {"alpha": ALPHA, "strategy": "fixed", "settings": TEXTBOOK}


def keys(state, run, arm=None, detectors=4):
    arms = {"alice": arm, "bob": arm} if arm else {}
    return {"run": run, "counter": {"detectors": detectors}, "simulation": {"state": state, **arms}}


NO_VIOLATION = {
    "product state": keys({"schmidt": 0.0}, SEARCH),
    "HH/VV mixture, efficiencies [1, 0.5]": keys(MIXTURE, SEARCH, UNEQUAL),
    "the same, until_violation": keys(MIXTURE, SEARCH | {"until_violation": True}, UNEQUAL),
    "HH/VV mixture, two detectors, poor plates": keys(MIXTURE, SEARCH, POOR, 2),
    "Werner 0.70": keys({"werner": 0.7}, SEARCH),
    "Werner 1/√2 at its best settings (S = 2)": keys({"werner": 0.5**0.5}, FIXED),
}


def one(document, seed):
    return dry_run(validated(document), seed)


class Doubts(Observer):
    seen = False

    def acquired(self, acquisition) -> None:
        self.seen = self.seen or bool(acquisition.doubt)


def with_one_wrong_digit(detectors, seed):
    """In one coincidence count of the verification, as a wire without a checksum allows."""
    rng, count, doubts = np.random.default_rng([1, seed]), SimulatedRig.count, Doubts()
    gates = iter(range(10**6))
    struck = int(rng.integers(4, 32))  # past the rate probe

    def corrupted(rig, gate_s):
        counts = count(rig, gate_s)
        if next(gates) != struck:
            return counts
        values, port = list(counts.coincidences), rng.integers(len(counts.coincidences))
        digits = list(str(values[port]))
        place = rng.integers(len(digits))
        digits[place] = str((int(digits[place]) + rng.integers(1, 10)) % 10)
        values[port] = int("".join(digits))
        return replace(counts, coincidences=tuple(values))

    run = FIXED | {"alpha": 0.001}
    bench = validated(keys({"werner": 0.7}, run, {"heralding": 0.05}, detectors))
    with mock.patch.object(SimulatedRig, "count", corrupted):
        result = labchsh.run(bench, simulate=True, seed=seed, observers=[doubts])
    fate = "discarded" if doubts.seen else "warned of" if result.warnings else "unnoticed"
    return fate + ", FALSELY VIOLATED" * result.verification.violated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    seeds = range(parser.parse_args().seeds)
    print("SIMULATED")
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(one, keys("lynn", {})), range(200), chunksize=10))
        quartiles = np.percentile([result.truth.s for result in results], [25, 50, 75]).round(3)
        print(f"Measured state, 200 seeds: quartiles of the true S {quartiles}")
        print(f"{len(seeds)} seeds each, alpha {ALPHA}: violated; s_error / scatter; warned of")
        for name, document in NO_VIOLATION.items():
            results = list(pool.map(partial(one, document), seeds, chunksize=20))
            checks = [result.verification for result in results]
            scatter = np.std([result.verification.s - result.truth.s for result in results], ddof=1)
            print(
                f"  {name:45} {np.mean([check.violated for check in checks]):6.1%}"
                f"  {np.sqrt(np.mean([check.s_error**2 for check in checks])) / scatter:.3f}"
                f"  {np.mean([bool(check.warnings) for check in checks]):6.1%}",
                flush=True,
            )
        for detectors in (4, 2):
            fates = Counter(pool.map(partial(with_one_wrong_digit, detectors), seeds, chunksize=20))
            print(f"One wrong digit, Werner 0.70, {detectors} detectors: {dict(fates)}")


if __name__ == "__main__":
    main()
