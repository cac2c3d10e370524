"""Second-order CSPSA beside the paper's: iterations on an ideal table, and time on a real one."""

import numpy as np
from scipy.stats import unitary_group

import labchsh
from benchmarks.strategies.cases import CONDITIONS, make_bench
from benchmarks.strategies.runs import SHORTFALL, TIME, trace_of
from benchmarks.strategies.tables import print_table
from labchsh.physics.measured import LYNN_STATE
from labchsh.physics.states import physical_state

SEED = 2024
HAAR_STATES = 20_000
MEAN_SHORTFALL, VIOLATING_SHARE = 0.05, 0.75


def first(reached):
    return int(np.argmax(reached)) if np.any(reached) else "over 100"


def iterations_needed(strategy):
    """To the mean shortfall, and to the violating share."""
    found = labchsh.study(
        count=HAAR_STATES, trajectories=1, iterations=100, strategy=strategy, seed=SEED, workers=1
    )
    return (
        first(found.s_max.mean - np.array(found.mean) <= MEAN_SHORTFALL),
        first(np.array(found.violating_fraction) >= VIOLATING_SHARE),
    )


def two_detector_rows(case):
    """The demo's state behind random fibres, through imperfect plates on the default stages."""
    strategy, pairs, index = case
    rng = np.random.default_rng([SEED, index, 1])
    fibres = np.kron(*unitary_group.rvs(2, size=2, random_state=rng))
    rho = fibres @ physical_state(LYNN_STATE) @ fibres.conj().T
    bench = make_bench(CONDITIONS["two detectors"], SEED, index, strategy=strategy, pairs=pairs)
    return trace_of(bench, 100_000 * SEED + index, rho).rows


def time_to_stay_within_s(rows, shortfall):
    """From when on the search stays at or below this shortfall; infinite if it ends above."""
    last_above = max(np.flatnonzero(rows[:, SHORTFALL] > shortfall), default=-1)
    return rows[last_above + 1, TIME] if last_above + 1 < len(rows) else np.inf


def figures(pool, runs):
    """Print them. `pool` has a `map`, and `runs` is the number of tables with two detectors."""
    old, new = map(iterations_needed, ("cspsa", "cspsa2"))
    papers, auto, fixed = (
        list(pool.map(two_detector_rows, [(*keys, index) for index in range(runs)]))
        for keys in (("cspsa", 100), ("cspsa2", "auto"), ("cspsa2", 100))
    )
    shortfall, time_s = np.median([rows[-1, [SHORTFALL, TIME]] for rows in papers], axis=0)
    auto_s, fixed_s = (
        np.median([time_to_stay_within_s(rows, shortfall) for rows in each])
        for each in (auto, fixed)
    )
    goal = f"Two detectors: seconds to cspsa's last shortfall, {shortfall:.3f}"
    print_table(
        f"SIMULATED: {HAAR_STATES} Haar states at 100 pairs; medians of {runs} two-detector runs",
        ["Figure", "cspsa", "cspsa2", "Target"],
        [
            [f"Iterations to a mean shortfall of {MEAN_SHORTFALL}", old[0], new[0], 25],
            [f"Iterations until {VIOLATING_SHARE:.0%} violate", old[1], new[1], 12],
            [f'{goal}; cspsa2 at pairs = "auto"', f"{time_s:.0f}", f"{auto_s:.0f}", 1500],
            ["The same, with cspsa2 at 100 pairs too", f"{time_s:.0f}", f"{fixed_s:.0f}", ""],
        ],
    )
