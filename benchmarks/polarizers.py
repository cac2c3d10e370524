"""Whole dry runs on the rough table with polarizers, beside wave plates with two detectors.

Usage: python -m benchmarks.polarizers [RUNS]
"""

import sys

import numpy as np

import labchsh
from labchsh.bench.templates import templates

POLARIZER, BOTH, PLATES = ["polarizer"], ["qwp", "polarizer"], ["qwp", "hwp"]
ARMS = ((POLARIZER, POLARIZER), (BOTH, BOTH), (POLARIZER, PLATES), (PLATES, PLATES))
# The strategy, and the largest error of a zero.
SEARCHES = (("auto", 2.0), ("auto", 90.0), ("cspsa2", 2.0), ("tomography", 2.0), ("cspsa", 2.0))


def dry_run(
    orders: tuple[list[str], list[str]], strategy: str, zero_deg: float, seed: int
) -> labchsh.Result:
    rng = np.random.default_rng(seed)
    keys = {"run.strategy": strategy, "counter.detectors": 2, "simulation.state": "haar"}
    for side, order in zip(("alice", "bob"), orders, strict=True):
        keys |= {f"{side}.order": order, f"simulation.{side}.polarizer.extinction": 0.005}
        for dial in order:
            keys[f"simulation.{side}.{dial}.zero_error_deg"] = rng.uniform(-zero_deg, zero_deg)
    bench = labchsh.load_bench(templates()["rough"], keys)
    return labchsh.run(bench, simulate=True, seed=seed, database=None)


def main(runs: int) -> None:
    print("| Alice | Bob | Strategy | Zeros within | Median shortfall | Largest | Minutes |")
    print("|---|---|---|---|---|---|---|")
    for orders in ARMS:
        for strategy, zero_deg in SEARCHES:
            results = [dry_run(orders, strategy, zero_deg, seed) for seed in range(runs)]
            truths = [result.truth for result in results if result.truth]
            shortfalls = [(truth.s_reachable or truth.s_max) - truth.s for truth in truths]
            minutes = np.median([result.elapsed_s for result in results]) / 60
            alice, bob = (" + ".join(order) for order in orders)
            print(
                f"| {alice} | {bob} | `{strategy}` | {zero_deg:g}° | {np.median(shortfalls):.4f} "
                f"| {max(shortfalls):.3f} | {minutes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 12)
