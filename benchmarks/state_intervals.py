"""How often the 95 % intervals of a fitted state cover the truth, and how wide they are."""

import argparse
import time

import numpy as np

from labchsh.count_tables import TableOptions
from labchsh.count_tables.analysis.tomography_table import analyze_tomography
from labchsh.running.start import dry_run
from tests.support.guided_benches import make_bench
from tests.support.rough_tables import random_rough
from tests.support.state_tables import FIGURES, STATES, counted, mirrored, turned

ARMS = ("alice", "bob")


def table(mirror=False, **keys):
    def intervals(rho, rng):
        counts = counted(mirrored(rho) if mirror else rho, rng, **keys)
        return analyze_tomography(counts, TableOptions()).intervals

    return intervals


def run(strategy, detectors=4, order=("qwp", "hwp"), qwp_off_deg=0):
    def intervals(rho, rng):
        # The figures are those of the pairs as detected, so nothing may mix them on the way.
        simulation = random_rough(rng) | {"polarization_drift_deg_h": 0}
        for arm in ARMS:
            simulation[arm] |= {"leakage": 0, "heralding": 1}
        simulation["alice"]["qwp"]["zero_error_deg"] += qwp_off_deg
        tables = {"counter": {"detectors": detectors}} | {arm: {"order": [*order]} for arm in ARMS}
        bench = make_bench(
            strategy, simulation, tables, pairs=1000, max_acquisitions=288 // detectors
        )
        return dry_run(bench, int(rng.integers(2**31)), rho, verify=False).fit["intervals"]

    return intervals


UNEQUAL = np.kron([1, 0.9], [1, 0.8])
CASES = {
    "16 rows, 2 % pump noise": table(pump_noise=0.02),
    "16 rows, 5 % pump noise": table(pump_noise=0.05),
    "16 rows, 200 pairs a basis": table(pairs=200),
    "36 rows, 15 % pump noise": table(letters="HVDARL", pump_noise=0.15),
    "36 rows, mirrored": table(mirror=True, letters="HVDARL", pump_noise=0.02),
    "9 bases, unequal detectors": table(letters="HDR", pump_noise=0.02, efficiencies=UNEQUAL),
    "9 bases, +- and -+ lose 20 %": table(
        letters="HDR", pump_noise=0.02, efficiencies=[1, 0.8, 0.8, 1]
    ),
    "9 bases, 200 pairs a basis": table(letters="HDR", pairs=200, efficiencies=UNEQUAL),
    "tomography": run("tomography"),
    "tomography, two detectors, mirrored": run("tomography", 2, qwp_off_deg=90),
    "tomography, no quarter-wave plates": run("tomography", order=["hwp"]),
    "guided": run("guided"),
    "guided, two detectors": run("guided", 2),
    "guided, mirrored": run("guided", qwp_off_deg=90),
    "guided, no quarter-wave plates": run("guided", order=["hwp"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20, help="for each state in each case")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    parser.add_argument("--by-state", action="store_true", help="give each state's line too")
    arguments = parser.parse_args()
    print(f"{'Covered, and median half-width':38}", *(f"{name:>14}" for name in FIGURES))
    for case, intervals in CASES.items():
        if arguments.only not in case:
            continue
        rng, began_s, found = np.random.default_rng(1), time.process_time(), {}
        for state, (rho, truths) in STATES.items():
            # Half of the states lie along the measured bases, where outcomes are dark.
            trials = [
                intervals(turned(rho, rng) if trial % 2 else rho, rng)
                for trial in range(arguments.trials)
            ]
            low, high = np.array([[each[name] for name in FIGURES] for each in trials]).T
            truth = np.array(truths)[:, None]
            found[state] = np.array([(low - 1e-9 <= truth) & (truth <= high + 1e-9), high - low])
        each_s = (time.process_time() - began_s) / (len(STATES) * arguments.trials)
        print(line(case, np.concatenate(list(found.values()), axis=-1)), f" {each_s:.2f} s each")
        for state in found if arguments.by_state else ():
            print(line(f"  {state}", found[state]))


def line(name, found):
    cells = (f"{c.mean():7.0%} ±{np.median(w) / 2:.3f}" for c, w in zip(*found, strict=True))
    return " ".join([f"{name:38}", *cells])


if __name__ == "__main__":
    main()
