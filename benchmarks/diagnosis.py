"""How often `labchsh diagnose` names a fault by its key, and how often it blames a sound table."""

import argparse
import itertools
import zlib

import numpy as np

from labchsh.bench.problems import validated
from labchsh.procedures.diagnosis.procedure import diagnose
from tests.support.diagnosis import FAULTS, SOUND, random_table


def outcomes(case, detectors, arguments):
    """Each dry run's result, and the keys that it should name."""
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.runs):
        rng = np.random.default_rng([seed, detectors, zlib.crc32(case.encode())])
        keys = random_table(rng, detectors)
        due = (FAULTS | SOUND)[case](keys, rng)
        if due is None:
            return
        result = diagnose(validated(keys), simulate=True, seed=int(rng.integers(2**31)))
        named = {problem.key for problem in result.problems}
        if arguments.misses and (not due <= named if due else named):
            print(f"  seed {seed}: {sorted(due)} due, {sorted(named)} named")
        yield result, due, named


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(FAULTS | SOUND)} (default: all)")
    parser.add_argument("--runs", type=int, default=40, help="for each line of the output")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--detectors", type=int, nargs="+", default=[4, 2])
    parser.add_argument("--misses", action="store_true", help="list the runs that went wrong")
    arguments = parser.parse_args()
    for case, detectors in itertools.product(
        arguments.cases or FAULTS | SOUND, arguments.detectors
    ):
        if not (runs := list(outcomes(case, detectors, arguments))):
            continue
        if case in FAULTS:
            found = sum(due <= named for _, due, named in runs)
            alone = sum(due == named for _, due, named in runs)
            blessed = sum(result.conclusive and not named for result, _, named in runs)
            tally = f"named {found}, with no other key {alone}, passed as sound {blessed}"
        else:
            blamed = sum(bool(named) for *_, named in runs)
            tally = f"blamed {blamed}, conclusive {sum(result.conclusive for result, *_ in runs)}"
        longest_s = max(result.elapsed_s for result, *_ in runs)
        print(
            f"{case}, {detectors} detectors: of {len(runs)}, {tally}; at most {longest_s:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
