"""Compare the strategies and Qiskit's SPSA through the real run loop, on simulated tables.

    python -m benchmarks.strategies --plot docs/images/strategies.png
    python -m benchmarks.strategies --quick

Exits with 1 if a full run misses a target. Needs labchsh[benchmarks].
"""

import argparse
import os
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.strategies.cases import CONDITIONS, draw_states
from benchmarks.strategies.plot import comparison_figure
from benchmarks.strategies.runs import longest_run, run_case
from benchmarks.strategies.tables import Results, print_table, print_tables, targets

DATA_FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"
# Haar states, states of each other kind, and acquisitions in the long run.
FULL, QUICK = (60, 12, 20_000), (4, 2, 1000)


def run_all(states, haar_count, seed, workers):
    cases = [
        (name, strategy, seed, index, rho)
        for name, condition in CONDITIONS.items()
        for strategy in condition.strategies
        for index, (_, rho) in enumerate(states)
        if condition.haar_share == 1 or index < condition.haar_share * haar_count
    ]
    traces = defaultdict(list)
    with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        done = tqdm(pool.map(run_case, cases, chunksize=4), total=len(cases), mininterval=5)
        for case, trace in zip(cases, done, strict=True):
            traces[case[:2]].append(trace)
    return Results([kind for kind, _ in states], traces)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="ten states: too few for the targets")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--data", type=Path, default=DATA_FOLDER, help="the measured count tables")
    parser.add_argument("--plot", type=Path, help="write the figure here")
    arguments = parser.parse_args()

    start_s = time.perf_counter()
    haar_count, other_count, acquisitions = QUICK if arguments.quick else FULL
    states = draw_states(arguments.seed, haar_count, other_count, arguments.data)
    results = run_all(states, haar_count, arguments.seed, arguments.workers)
    with threadpool_limits(1):
        long_run = (acquisitions, *longest_run(arguments.seed, states[0][1], acquisitions))

    print(f"SIMULATED: {len(states)} states, in {(time.perf_counter() - start_s) / 60:.0f} minutes")
    print_tables(results)
    rows = [(*row, "yes" if holds else "NO") for *row, holds in targets(results, long_run)]
    print_table("Targets", ["Figure", "Target", "Measured", "Met"], rows)
    if arguments.plot:
        comparison_figure(results).savefig(arguments.plot, dpi=100)
    return int(not arguments.quick and any(row[-1] == "NO" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
