"""The comparison as Markdown tables, and its targets."""

import numpy as np

from benchmarks.strategies.cases import CONDITIONS, HAAR, KINDS, PEERS
from benchmarks.strategies.runs import (
    ACQUISITIONS,
    HEADLINE_CONDITION,
    MARKS,
    PAIRS,
    SHORTFALL,
    TIME,
    TRUE_S,
)

NAMES = {"qiskit": "Qiskit SPSA", "unplanned": "cspsa, unplanned"}
HEADLINE_SHORTFALL = 0.05
TIMES_S = np.geomspace(1, 1e4, 1000)


class Results:
    def __init__(self, kinds, traces):
        """`traces` holds a list, in the order of `kinds`, for each condition and strategy."""
        self.kinds, self.traces = kinds, traces

    def of(self, condition, strategy, kind=None):
        pairs = zip(self.kinds, self.traces[condition, strategy], strict=False)
        return [trace for own, trace in pairs if kind in (None, own)]

    def at(self, condition, strategy, mark, kind=None, column=SHORTFALL):
        traces = self.of(condition, strategy, kind)
        return np.array([trace.at(ACQUISITIONS, mark)[column] for trace in traces])

    def curves(self, condition, strategy, column, limits, kind=None):
        traces = self.of(condition, strategy, kind)
        return np.array([trace.at(column, limits)[:, SHORTFALL] for trace in traces])


def error_of(values):
    return np.std(values, axis=0, ddof=1) / np.sqrt(len(values))


def with_error(values):
    error = error_of(values)
    digits = int(np.clip(-np.floor(np.log10(max(error, 1e-9))), 0, 4))
    return f"{np.mean(values):.{digits}f} ± {max(error, 10**-digits):.{digits}f}"


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def print_tables(results):
    rows = []
    for name, condition in CONDITIONS.items():
        for strategy in condition.strategies:
            cells = [with_error(results.at(name, strategy, mark, HAAR)) for mark in MARKS]
            last = np.mean([trace.rows[-1] for trace in results.of(name, strategy, HAAR)], axis=0)
            used = [f"{last[column]:.0f}" for column in (ACQUISITIONS, PAIRS, TIME)]
            rows.append([name, NAMES.get(strategy, strategy), *cells, *used])
    header = ["Table", "Strategy", *MARKS, "Acquisitions used", "Pairs", "Seconds"]
    print_table("Mean shortfall on Haar states, by budget in acquisitions", header, rows)

    rows = [
        [kind, NAMES.get(strategy, strategy)]
        + [with_error(results.at(HEADLINE_CONDITION, strategy, mark, kind)) for mark in MARKS]
        + [f"{np.mean(results.at(HEADLINE_CONDITION, strategy, MARKS[-1], kind, TRUE_S) > 2):.0%}"]
        for kind in KINDS[1:]
        for strategy in PEERS
    ]
    header = ["States", "Strategy", *MARKS, f"Above 2 at {MARKS[-1]}"]
    print_table(f"The other states, on {HEADLINE_CONDITION}", header, rows)

    rows = []
    for name, condition in CONDITIONS.items():
        traces = results.of(name, "guided")
        excesses = [
            [trace.verified_excess for trace in results.of(name, strategy)]
            for strategy in ("guided", "cspsa")
        ]
        cells = ["" if condition.arm else with_error(values) for values in excesses]
        rows.append([name, f"{sum(t.handed_over for t in traces)} of {len(traces)}", *cells])
    header = ["Table", "Fit rejected", "Verified − true S, guided", "The same, cspsa"]
    print_table("Checks, on all states", header, rows)


def time_to_headline_s(curves):
    """From when on the mean stays at or below the headline's shortfall; NaN if it ends above."""
    above = np.flatnonzero(curves.mean(axis=0) > HEADLINE_SHORTFALL)
    return TIMES_S[above[-1] + 1] if above[-1] + 1 < len(TIMES_S) else np.nan


def headline(results, kind):
    guided, cspsa = (
        time_to_headline_s(results.curves(HEADLINE_CONDITION, strategy, TIME, TIMES_S, kind))
        for strategy in ("guided", "cspsa")
    )
    more = ""
    if np.isnan(cspsa):  # it had not got there when its budget ended
        more = "over "
        cspsa = results.at(HEADLINE_CONDITION, "cspsa", MARKS[-1], kind, TIME).mean()
    return (
        f"Table time to a mean shortfall of {HEADLINE_SHORTFALL}, {kind or 'all'} states",
        "10× less than cspsa",
        f"{guided:.0f} s against {more}{cspsa:.0f} s: {more}{cspsa / guided:.0f}×",
        cspsa / guided >= 10,
    )


def targets(results, long_run):
    """What, the target, the figure, and whether it holds."""
    yield headline(results, HAAR)
    yield headline(results, None)
    for name, mark, most in (
        ("ideal plates", 72, 0.010),
        ("imperfect plates", 72, 0.012),
        ("ideal plates", 200, 0.003),
        ("imperfect plates", 200, 0.004),
        ("unknown zeros", 200, 0.02),
    ):
        values = results.at(name, "guided", mark, HAAR)
        yield f"Shortfall at {mark}, {name}", f"≤ {most}", with_error(values), values.mean() <= most
    share = np.mean(results.at("imperfect plates", "guided", 24, HAAR, TRUE_S) > 2)
    yield "Above 2 at 24, imperfect plates", "≥ 75%", f"{share:.1%}", share >= 0.75
    for name in ("outside the model", "far outside the model"):
        guided, cspsa = (results.at(name, strategy, 600) for strategy in ("guided", "cspsa"))
        figure = f"{with_error(guided)} against {with_error(cspsa)}"
        yield f"Shortfall at 600, {name}", "≤ cspsa", figure, guided.mean() <= cspsa.mean()
    slowest_s = max(trace.decision_s for traces in results.traces.values() for trace in traces)
    yield "Slowest decision", "< 0.2 s", f"{slowest_s:.2f} s", slowest_s < 0.2
    acquisitions, slowest_s, total_s = long_run
    figure = f"{slowest_s:.2f} s; {total_s:.0f} s for the whole dry run"
    yield f"Slowest decision in {acquisitions} acquisitions", "< 0.2 s", figure, slowest_s < 0.2
    for name in ("ideal plates", "imperfect plates"):
        yield from planning_targets(results, name)


def planning_targets(results, name):
    both = ("cspsa", "unplanned")
    planned, plain = (np.mean([t.motion_s for t in results.of(name, each)]) for each in both)
    figure = f"{planned:.2f} s against {plain:.2f} s: {plain / planned:.2f}×"
    yield f"CSPSA's motion per acquisition, {name}", "3× less", figure, plain / planned >= 3
    change = np.subtract(*(results.at(name, each, 600) for each in both))
    what = f"Its shortfall, planned less unplanned, {name}"
    yield what, "≤ 0 within two errors", with_error(change), change.mean() <= 2 * error_of(change)
