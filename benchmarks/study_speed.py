"""Iterations per second of `labchsh study` beside Qiskit's SPSA, and the study's peak memory.

    python -m benchmarks.study_speed            # the paper's Haar study
    python -m benchmarks.study_speed --trajectories 1000 --pairs 10000

Both sides maximise S of Haar-random states from two evaluations per iteration, with binomial
noise, and with the paper's gains. The study is timed as a user would time it, start-up included,
on all cores. Qiskit's optimiser is serial, so it is timed on one core, and the ratio is also
given per second of CPU time. Run this on an idle machine. Needs labchsh[benchmarks].
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals

from labchsh.physics.chsh import chsh_value, correlation_matrix
from labchsh.physics.qubits import bloch_from_ket, haar_kets
from labchsh.physics.states import haar_state
from labchsh.strategies.cspsa.keys import Gains
from labchsh.strategies.cspsa.update import gains_at

COUNT, ITERATIONS = 100, 200
TARGET_RATIO, TARGET_BYTES = 500, 10**9
SIGNS = np.array([1, 1, 1, -1])


def settings_of(parameters):
    return bloch_from_ket(parameters.view(np.complex128).reshape(4, 2))


def qiskit_trajectory(rng, pairs):
    correlations = correlation_matrix(haar_state(rng))

    def minus_s(parameters):
        settings = settings_of(parameters)
        e = (settings[:2] @ correlations @ settings[2:].T).ravel()
        return 2 - 2 * float(rng.binomial(pairs, 0.5 + 0.5 * e) @ SIGNS) / pairs

    # Given gains, Qiskit spends no evaluations on calibration.
    gains = Gains()
    optimiser = SPSA(
        maxiter=ITERATIONS,
        learning_rate=lambda: (gains_at(gains, k)[0] for k in itertools.count(1)),
        perturbation=lambda: (gains_at(gains, k)[1] for k in itertools.count(1)),
    )
    start = haar_kets(rng, (4,)).view(np.float64).ravel()
    return chsh_value(correlations, settings_of(optimiser.minimize(minus_s, start).x))


def time_qiskit(pairs, trajectories=100):
    algorithm_globals.random_seed = 1
    rng = np.random.default_rng(1)
    qiskit_trajectory(rng, pairs)
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    final_s = np.mean([qiskit_trajectory(rng, pairs) for _ in range(trajectories)])
    iterations = trajectories * ITERATIONS
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    return iterations / wall_s, iterations / cpu_s, final_s


def time_study(trajectories, pairs):
    """Wall time, CPU time and peak memory of all its processes together, and the result."""
    command = (
        f"-m labchsh study --states haar --count {COUNT} --trajectories {trajectories} "
        f"--iterations {ITERATIONS} --pairs {pairs} --seed 1 --json"
    )
    cpu_s, peak_bytes = {}, 0
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        start_s = time.perf_counter()
        study = psutil.Popen([sys.executable, *command.split()], stdout=output, cwd=folder)
        while study.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [study, *study.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
                cpu_s.update({each.pid: sum(each.cpu_times()[:2]) for each in family})
            time.sleep(0.1)
        wall_s = time.perf_counter() - start_s
        if study.returncode:
            raise subprocess.CalledProcessError(study.returncode, command)
        output.seek(0)
        return wall_s, sum(cpu_s.values()), peak_bytes, json.load(output)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trajectories", type=int, default=10_000, help="per state")
    parser.add_argument("--pairs", type=int, default=100)
    arguments = parser.parse_args()

    before = time_qiskit(arguments.pairs)
    wall_s, cpu_s, peak_bytes, result = time_study(arguments.trajectories, arguments.pairs)
    # The faster of a timing before and one after, so that a busy spell cannot flatter the study.
    peer_rate, peer_cpu_rate, peer_s = map(max, before, time_qiskit(arguments.pairs))
    iterations = COUNT * arguments.trajectories * ITERATIONS
    ratio = iterations / wall_s / peer_rate
    print(f"Qiskit SPSA  {peer_rate:12,.0f} iterations/s, mean final S {peer_s:.3f}")
    print(f"labchsh      {iterations / wall_s:12,.0f} iterations/s, mean final S", end=" ")
    print(f"{result['mean'][-1]:.3f}")
    print(f"Study        {iterations:,} iterations, {wall_s:.1f} s wall, {cpu_s:.1f} s CPU")
    print(f"Ratio        {ratio:.0f} (target {TARGET_RATIO})", end="; ")
    print(f"{iterations / cpu_s / peer_cpu_rate:.0f} per second of CPU time")
    print(f"Peak memory  {peak_bytes / 1e6:.0f} MB in all processes (target under 1000)")
    return 0 if ratio >= TARGET_RATIO and peak_bytes < TARGET_BYTES else 1


if __name__ == "__main__":
    sys.exit(main())
