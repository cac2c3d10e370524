"""How far the verdict can be trusted, over many seeds of the whole run loop.

python -m benchmarks.verdict [--seeds 100] [--tables 30] [--only PART] [--run JSON]
"""

import argparse
import json
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.stats import binom

from benchmarks.verdict.tables import PAIRS, placed, searched, table
from labchsh.bench.problems import validated
from labchsh.errors import SourceError
from labchsh.running.start import dry_run
from labchsh_simulators.optical_table.rig import SimulatedRig
from tests.support.benches import HH_VV_MIXTURE, LATE_DETECTORS, PAPER
from tests.support.optimist import Optimist
from tests.support.rough_tables import case, random_rough, rough

ALPHAS = (0.05, 0.001)
TEXTBOOK = {"a": 90, "a_prime": -45, "b": 22.5, "b_prime": -22.5}
FIXED = {"strategy": "fixed", "settings": TEXTBOOK, "verify_pairs": 10_000}
# On HH/VV, a surplus of ++ and −− raises the S of these settings above 2.
TRAP = {"a": "D", "a_prime": "H", "b": "H", "b_prime": "V"}
CANNOT_VIOLATE = ("imperfect-swap", "scatter-one-round", "scatter", "noisy-pump")
CANNOT_VIOLATE += ("noisy-pump-default-pairs", "drift-two-detectors")
HONEST = ("dim-and-drifting", "noisy-pump-honest", "at-extinction", "product-tomography")
HONEST += ("harmless-drift",)
FAULTS = {
    "wrong order": ({"order": ["hwp", "qwp"]}, ".order"),
    "stuck half-wave plate": ({"hwp": {"stuck_deg": 20}}, ".hwp"),
    "exchanged cables": ({"exchanged_ports": True}, "cables"),
}


class Modest(Optimist):
    """It promises just enough for a tour, and too little for an S of 2 to be inconclusive."""

    promise = (2.32, 0.02)


PROMISING = {"optimist": Optimist, "modest": Modest}


def with_run(keys, **run):
    return keys | {"run": keys.get("run", {}) | run}


def results_of(keys, seeds):
    """A failed run gives a result without a verification."""
    bench = validated(keys)
    for seed in seeds:
        try:
            yield dry_run(bench, seed, strategy=PROMISING.get(bench.name))
        except SourceError as error:
            yield error.result


class Tally(NamedTuple):
    """Of the runs of one bench."""

    name: str
    alpha: float
    outcomes: Counter
    near: int
    """Runs whose S came within three total errors of 2, or above."""
    uncovered: int
    """Runs with s_lower above the true S."""
    ratio: float
    """Of the rms s_total_error to the scatter of S about the true S."""
    rounds: float

    @property
    def runs(self):
        return self.outcomes.total()

    @classmethod
    def of(cls, name, keys, seeds):
        results = list(results_of(keys, seeds))
        done = [(each.verification, each.truth.s) for each in results if each.verification]
        return cls(
            name,
            keys["run"].get("alpha", 0.001),
            Counter(r.verification.outcome if r.verification else "failed" for r in results),
            sum(found.s + 3 * found.s_total_error > 2 for found, _ in done),
            sum(found.s_lower > true_s for found, true_s in done),
            np.sqrt(np.mean([found.s_total_error**2 for found, _ in done]))
            / np.std([found.s - true_s for found, true_s in done], ddof=1),
            np.mean([found.rounds for found, _ in done]),
        )

    def __str__(self):
        return (
            f"  {self.name:52} alpha {self.alpha:<6g} runs {self.runs:4} near {self.near:4} "
            f"violated {self.outcomes['violated']:4} uncovered {self.uncovered:3} "
            f"inconclusive {self.outcomes['inconclusive']:3} failed {self.outcomes['failed']:2} "
            f"ratio {self.ratio:5.2f} rounds {self.rounds:4.1f}"
        )


def at_both_alphas(name, keys, seeds):
    return [
        Tally.of(name, with_run(keys, alpha=alpha), range(index * seeds, (index + 1) * seeds))
        for index, alpha in enumerate(ALPHAS)
    ]


def random_table(number, violating, seeds, run_keys):
    keys, rho = table(number, violating=violating)
    strategy = ("cspsa", "guided")[number // 6 % 2]
    found = {"placed": placed(keys, rho), strategy: searched(keys, strategy)}
    detectors, pairs = keys["counter"]["detectors"], keys["run"]["verify_pairs"]
    return [
        tally
        for how, settings in found.items()
        for tally in at_both_alphas(
            f"table {number}, {detectors} detectors, {pairs:.0e} pairs, {how}",
            with_run(keys, strategy="fixed", settings=settings, **run_keys),
            seeds,
        )
    ]


def summarise(tallies, *, false):
    for alpha in ALPHAS:
        own = [tally for tally in tallies if tally.alpha == alpha]
        runs, near = sum(t.runs for t in own), sum(t.near for t in own)
        counts = {"uncovered": (lambda t: t.uncovered, runs)}
        if false:
            counts["falsely violated"] = (lambda t: t.outcomes["violated"], near)
        for what, (count, of) in counts.items():
            worst = max(own, key=lambda tally: count(tally) / tally.runs)
            chance = binom.sf(count(worst) - 1, worst.runs, alpha)
            print(
                f"alpha {alpha}: {what} in {sum(map(count, own))} of {of} runs"
                f"{' near the bound' if of != runs else ''}; on the worst bench {count(worst)} of "
                f"{worst.runs}, which a rate of alpha reaches with chance {chance:.2g}"
            )
    ratios = [tally.ratio for tally in tallies]
    print(
        f"s_total_error / scatter: {np.percentile(ratios, [0, 5, 50, 95, 100]).round(2)} at the "
        f"centiles 0, 5, 50, 95, 100; {sum(0.8 <= r <= 1.5 for r in ratios)} of {len(ratios)} "
        f"within 0.8 to 1.5\nOutcomes: {dict(sum((t.outcomes for t in tallies), Counter()))}"
    )


def shown(jobs):
    tallies = []
    for job in jobs:
        tallies += job.result()
        print(*job.result(), sep="\n", flush=True)
    return tallies


def late_detectors():
    return {"simulation": LATE_DETECTORS | {"state": HH_VV_MIXTURE}, "run": {"settings": TRAP}}


def false_violations(pool, options):
    seeds, run = options.seeds, options.run
    benches = {name: with_run(case(name), **run) for name in CANNOT_VIOLATE}
    for detectors in (4, 2):
        keys = {"counter": {"detectors": detectors}, "simulation": {"state": {"werner": 0.5**0.5}}}
        fixed = with_run(keys, **FIXED, **run)
        benches[f"Werner 1/√2, ideal table, {detectors} detectors"] = fixed
    benches["HH/VV, late detectors"] = with_run(late_detectors(), **FIXED | {"settings": TRAP})
    jobs = [pool.submit(at_both_alphas, name, keys, 5 * seeds) for name, keys in benches.items()]
    jobs += [pool.submit(random_table, n, False, seeds, run) for n in range(options.tables)]
    summarise(shown(jobs), false=True)


def coverage(pool, options):
    seeds, run = options.seeds // 2, options.run
    jobs = [pool.submit(at_both_alphas, "coverage", with_run(case("coverage"), **run), 5 * seeds)]
    jobs += [pool.submit(random_table, n, True, seeds, run) for n in range(options.tables)]
    summarise(shown(jobs), false=False)


def promised_table(number, seeds):
    keys, rho = table(number, violating=False)
    keys |= {"run": {"settings": placed(keys, rho)}, "name": "optimist"}
    error = 1.5 / PAIRS[number % 5] ** 0.5
    name = f"table {number}, {keys['counter']['detectors']} detectors"
    return [
        *at_both_alphas(f"{name}, until violation", with_run(keys, until_violation=True), seeds),
        *at_both_alphas(
            f"{name}, error {error:.2g}",
            with_run(keys | {"name": "modest"}, target_error=error),
            seeds,
        ),
    ]


def tours(pool, options):
    """At S = 2 after a search that promised 2.7 or 2.32, and so gets the briefest looks."""
    seeds = options.seeds // 2
    jobs = [pool.submit(promised_table, n, seeds) for n in range(options.tables)]
    for until in (True, False):
        keys = with_run(late_detectors(), until_violation=until) | {"name": "optimist"}
        jobs += [pool.submit(at_both_alphas, "HH/VV, late detectors", keys, seeds)]
    summarise(shown(jobs), false=True)


def default_runs(pool, options):
    """Whole runs, each on a new table whose state has a best S of 2. None should violate."""
    for name, (run, runs) in {
        "no keys": ({}, 5 * options.seeds),
        "alpha 0.05": ({"alpha": 0.05}, 2 * options.seeds),
        "alpha 0.05, until violation": ({"alpha": 0.05, "until_violation": True}, options.seeds),
    }.items():
        outcomes(pool, name, [table(n, violating=False)[0] | {"run": run} for n in range(runs)])


def whole_run(keys, seed):
    return next(results_of(keys, [seed]))


def outcomes(pool, name, benches):
    results = list(pool.map(whole_run, benches, range(len(benches)), chunksize=5))
    found = Counter(r.verification.outcome if r.verification else "failed" for r in results)
    warned = sum(any("Fair sampling" in text for text in r.warnings) for r in results)
    swap = sum(any("The swap," in text for text in r.warnings) for r in results)
    more = sum(bool(r.verification) and r.verification.rounds > 2 for r in results)
    judged = [r.verification for r in results if r.verification]
    near = sum(each.s + 3 * each.s_total_error > 2 for each in judged)
    short = sum(any("ended short" in text for text in r.warnings) for r in results)
    print(
        f"  {name:52} {dict(found)}; near 2 or above {near}, over two rounds {more}, fair "
        f"sampling doubted {warned}, swap doubted {swap}, said to be short {short}",
        flush=True,
    )


def power(pool, options):
    """Whole runs, search included."""
    seeds, rng = options.seeds // 2, np.random.default_rng(12)
    for detectors in (4, 2):

        def keys(simulation, detectors=detectors, **run):
            counter = {"detectors": detectors}
            return {"counter": counter, "simulation": simulation, "run": run | options.run}

        benches = {
            "Werner 0.95, rough": [keys(rough(state={"werner": 0.95}))] * seeds,
            "Werner 0.75, ideal, fixed": [keys({"state": {"werner": 0.75}}, strategy="fixed")]
            * seeds,
            "Werner 0.75, ideal, no keys": [keys({"state": {"werner": 0.75}})] * seeds,
            "Haar states, random rough tables": [
                keys(random_rough(rng) | {"state": "haar"}, strategy=strategy)
                for strategy in ("auto", "auto", "cspsa", "tomography") * (seeds // 4)
            ],
        }
        for name, each in benches.items():
            outcomes(pool, f"{name}, {detectors} detectors", each)
    for name in HONEST:
        outcomes(pool, name, [with_run(case(name), **options.run)] * seeds)


def faults(pool, options):
    rng, runs = np.random.default_rng(13), options.seeds // 2
    for (name, (fault, key)), detectors in ((f, d) for f in FAULTS.items() for d in (4, 2)):
        benches = []
        for number in range(runs):
            simulation, side = random_rough(rng), ("alice", "bob")[number % 2]
            simulation[side] |= fault
            strategy = ("auto", "cspsa", "tomography", "fixed")[number // 2 % 4]
            given = {"settings": TEXTBOOK} if strategy == "fixed" else {}
            simulation["state"] = "singlet" if given else {"concurrence": rng.uniform(0.8, 1)}
            run = {"strategy": strategy, **given, **options.run}
            benches.append(
                {"counter": {"detectors": detectors}, "simulation": simulation, "run": run}
            )
        fates = Counter()
        for number, result in enumerate(pool.map(whole_run, benches, range(runs), chunksize=4)):
            wanted = key if key == "cables" else ("alice", "bob")[number % 2] + key
            named = any(wanted in text for text in [result.reason, *result.warnings])
            violated = result.verification and result.verification.violated
            harmless = violated and result.verification.s_lower <= result.truth.s_max
            fates["harmless" if harmless else "named" if named else "NEITHER"] += 1
        print(f"  {name}, {detectors} detectors: {dict(fates)}", flush=True)


def miswired(number):
    keys, _ = table(number, violating=False)
    fault, _ = list(FAULTS.values())[number // 6 % 3]
    keys["simulation"][("alice", "bob")[number // 18 % 2]] |= fault
    return with_run(keys, **PAPER | {"pairs": 10_000}, alpha=0.05, iterations=100)


def faults_on_the_bound(pool, options):
    """A search may exploit the fault. No run should be violated."""
    outcomes(pool, "Searched, alpha 0.05", [miswired(n) for n in range(options.seeds)])


def with_one_wrong_digit(detectors, seed):
    """In one coincidence count of the verification, as a wire without a checksum allows."""
    rng, count, gates = np.random.default_rng([1, seed]), SimulatedRig.count, iter(range(10**6))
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

    arm = {"heralding": 0.05}
    keys = {"simulation": {"state": {"werner": 0.7}, "alice": arm, "bob": arm}}
    keys = with_run(keys, **FIXED) | {"counter": {"detectors": detectors}}
    with mock.patch.object(SimulatedRig, "count", corrupted):
        return whole_run(keys, seed).verification.outcome


def wrong_digits(pool, options):
    seeds = range(5 * options.seeds // 2)
    for detectors in (4, 2):
        fates = pool.map(with_one_wrong_digit, [detectors] * len(seeds), seeds, chunksize=20)
        print(f"  Werner 0.70, {detectors} detectors: {dict(Counter(fates))}")


def main() -> None:
    parts = (default_runs, false_violations, tours, coverage, power, faults)
    parts = {f.__name__: f for f in (*parts, faults_on_the_bound, wrong_digits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--tables", type=int, default=30)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--run", type=json.loads, default={}, help="keys of [run], as JSON")
    options = parser.parse_args()
    print("SIMULATED")
    with ProcessPoolExecutor() as pool:
        for name in options.only or parts:
            print(f"\n{name.replace('_', ' ').capitalize()}")
            parts[name](pool, options)


if __name__ == "__main__":
    main()
