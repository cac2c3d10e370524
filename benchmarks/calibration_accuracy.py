"""How well `labchsh calibrate` recovers hidden zeros on random simulated tables."""

import argparse

import numpy as np

from labchsh.bench.problems import validated
from labchsh.bench.schema import ARMS
from labchsh.procedures.calibration.procedure import calibrate
from tests.support.rough_tables import ROUGH

ORDERS = (["qwp", "hwp"], ["hwp", "qwp"], ["hwp"])
TABLES = {
    "default": ({}, {}),
    "rough": ({key: ROUGH[key] for key in ROUGH if key not in ARMS}, ROUGH["alice"]),
    "much play and drift": (
        {"backlash_deg": 0.5, "repeatability_deg": 0.02, "rate_drift": 0.1},
        {
            "efficiency": [0.9, 0.6],
            "heralding": 0.1,
            "dark_hz": 300.0,
            "leakage": 0.01,
            "coupling_variation": 0.1,
        },
    ),
}


def random_keys(seed, table, detectors):
    rng, (whole, each_arm) = np.random.default_rng(seed), TABLES[table]
    keys = {"counter": {"detectors": detectors}, "simulation": dict(whole)}
    for arm in ARMS:
        order = ORDERS[rng.integers(len(ORDERS))]
        keys[arm], keys["simulation"][arm] = {"order": order}, dict(each_arm)
        for kind in order:
            direction = int(rng.choice([1, -1]))
            keys[arm][kind] = {"zero_deg": rng.uniform(-180, 180), "direction": direction}
            keys["simulation"][arm][kind] = {
                "zero_error_deg": rng.uniform(-44, 44),
                "retardance_error_waves": rng.normal(0, 0.02),
            }
    return keys


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=30, help="for each line of the output")
    benches = parser.parse_args().benches
    for table in TABLES:
        for detectors in (4, 2):
            misses, errors, times_s, refused = [], [], [], 0
            for seed in range(benches):
                keys = random_keys(seed, table, detectors)
                result, _ = calibrate(validated(keys), simulate=True, seed=seed)
                refused += result.status != "completed"
                times_s.append(result.elapsed_s)
                for name, found in result.plates.items():
                    arm, kind = name.split("_")
                    plate, hidden = keys[arm][kind], keys["simulation"][arm][kind]
                    true_deg = plate["zero_deg"] - plate["direction"] * hidden["zero_error_deg"]
                    misses.append(abs(found.zero_deg - true_deg))
                    errors.append(found.zero_sigma_deg)
            pull = np.sqrt(np.mean(np.square(np.divide(misses, errors))))
            print(
                f"{table}, {detectors} detectors: {len(misses)} zeros, {refused} refused, worst "
                f"miss {max(misses):.3f} deg, rms miss over stated error {pull:.2f}, "
                f"mean table time {np.mean(times_s) / 60:.0f} min",
                flush=True,
            )


if __name__ == "__main__":
    main()
