"""Computer time of a dry run, of logging and of --help; and flatness over a long run.

python -m benchmarks.run_speed
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import labchsh
from labchsh.bench.problems import validated
from labchsh.running.observer import Observer
from tests.support.benches import PAPER
from tests.support.rough_tables import rough

WINDOW = 1000


class Marks(Observer):
    def __init__(self) -> None:
        self.times_s: list[float] = []
        self.memory: dict[int, int] = {}

    def acquired(self, acquisition) -> None:
        self.times_s.append(time.perf_counter())
        if acquisition.number % WINDOW == 0:
            self.memory[acquisition.number] = psutil.Process().memory_info().rss


def median_s(action, repeats: int = 7) -> float:
    times_s = []
    for _ in range(repeats + 1):
        start_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s[1:])


def main() -> None:
    bench = validated({"run": PAPER, "simulation": rough()})
    helping = [sys.executable, "-m", "labchsh", "--help"]
    print(f"--help: {median_s(lambda: subprocess.check_output(helping)):.3f} s")
    with tempfile.TemporaryDirectory(dir=".") as folder:  # a real disk, where /tmp may be memory
        database = Path(folder, "runs.db")
        bare_s = median_s(lambda: labchsh.run(bench, simulate=True, seed=1))
        logged_s = median_s(lambda: labchsh.run(bench, simulate=True, seed=1, database=database))
        rows = len(labchsh.load_run(1, database=database).acquisition)
        print(f"75-iteration dry run: {bare_s:.3f} s")
        print(f"Logging: {1e3 * (logged_s - bare_s) / rows:.2f} ms per acquisition")
        marks, bench.run.iterations = Marks(), 2500
        labchsh.run(bench, simulate=True, seed=1, database=database, observers=[marks])
    for number in (2000, 20_000):
        # By whole iterations, so that the strategy's and the planner's time is in it.
        iterations_s = np.diff(marks.times_s[number - WINDOW : number : 8])
        each_ms, memory = 1e3 * np.median(iterations_s) / 8, marks.memory[number]
        print(f"At {number} acquisitions: {each_ms:.2f} ms each, {memory / 2**20:.0f} MiB resident")


if __name__ == "__main__":
    main()
