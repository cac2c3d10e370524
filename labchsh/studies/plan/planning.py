"""Choose a strategy and a number of pairs for a bench, from dry runs of it."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel

from labchsh.bench.schema import Bench
from labchsh.errors import InputError, StoppedError
from labchsh.records import Result
from labchsh.running.source_state import source_state
from labchsh.studies.computing import Computers, OnProgress
from labchsh.studies.design import MAX_ITERATIONS, MAX_PAIRS
from labchsh.studies.plan.advice import advice
from labchsh.studies.plan.trials import Choice, Prospect, Trial, prospect, run_trial

SEARCHES = ("cspsa", "guided", "tomography")
PAIRS = (30, 100, 1000)
MAX_RUNS = 1000
MAX_CHOICES = 50
CONFIRMING_FACTOR = 4
"""The winner gets this many times the runs, afresh: its first figures won by being high."""
_COMPARING_SHARE = 0.6
_AS_QUICK = 1.1


class Plan(BaseModel):
    simulated: Literal[True] = True
    seed: int
    ended: Literal["completed", "time limit", "stopped"]
    recommended: Prospect | None
    """None if no dry run verified a violation."""
    confirmed: bool
    """The recommendation's figures come from runs that played no part in choosing it."""
    compared: list[Prospect]
    notes: list[str]


@dataclass(frozen=True)
class PlanRequest:
    bench: Bench
    seed: int
    runs: int
    time_limit_s: float
    strategies: Sequence[str] = SEARCHES
    pairs: Sequence[int] = PAIRS

    def __post_init__(self) -> None:
        if not 1 <= self.runs <= MAX_RUNS:
            raise InputError(f"--runs must be from 1 to {MAX_RUNS}, not {self.runs:,}.")
        if self.time_limit_s < 1:
            raise InputError(f"--time-limit must be 1 s or more, not {self.time_limit_s}.")
        if not all(1 <= pairs <= MAX_PAIRS for pairs in self.pairs):
            raise InputError(f"--pairs must each be from 1 to {MAX_PAIRS:,}.")
        if len(self.choices) > MAX_CHOICES:
            raise InputError(f"That is over {MAX_CHOICES} choices to compare. Give fewer --pairs.")
        keys = self.bench.run
        if keys.iterations > MAX_ITERATIONS and not (keys.max_acquisitions or keys.max_time_s):
            raise InputError(
                f"run.iterations = {keys.iterations:,} is too long to plan by dry runs. Lower it "
                f"to {MAX_ITERATIONS:,} or less, or set run.max_acquisitions."
            )

    @property
    def choices(self) -> list[Choice]:
        """The bench as it is written comes first."""
        grid = [Choice(name, float(pairs)) for name in self.strategies for pairs in self.pairs]
        return list(dict.fromkeys([Choice.of(self.bench), *grid]))


def make_plan(request: PlanRequest, computers: Computers, on_progress: OnProgress) -> Plan:
    """Ctrl+C or the time limit gives the plan from the runs that have finished."""
    bench, choices = request.bench, request.choices
    source_state(bench, np.random.default_rng(0))  # a bad state file is refused before the work
    confirming_runs = CONFIRMING_FACTOR * request.runs
    seeds = np.random.default_rng(request.seed).integers(2**63, size=request.runs + confirming_runs)
    total = request.runs * len(choices) + confirming_runs
    start_s = time.monotonic()
    first: dict[Choice, list[Result]] = {choice: [] for choice in choices}
    fresh: list[Result] = []

    def run(
        among: Sequence[Choice], seeds: Sequence[int], share: float
    ) -> Iterator[tuple[Choice, Result]]:
        trials = _rounds(bench, among, seeds, start_s + share * request.time_limit_s)
        with contextlib.closing(computers.run(run_trial, trials)) as outcomes:
            for trial, result in outcomes:
                yield trial.choice, result
                on_progress(sum(map(len, first.values())) + len(fresh), total)

    def compared() -> list[Prospect]:
        return [prospect(bench, choice, runs) for choice, runs in first.items() if runs]

    ended: Literal["completed", "time limit", "stopped"] = "completed"
    on_progress(0, total)
    try:
        for choice, result in run(choices, seeds[: request.runs].tolist(), _COMPARING_SHARE):
            first[choice].append(result)
        if best := best_prospect(compared()):
            for _, result in run([best.choice], seeds[request.runs :].tolist(), 1.0):
                fresh.append(result)
        if len(first[choices[0]]) < request.runs or (best and len(fresh) < confirming_runs):
            ended = "time limit"
    except (KeyboardInterrupt, StoppedError):
        if not any(first.values()):
            raise
        ended = "stopped"

    prospects = compared()
    if (best := best_prospect(prospects)) and fresh:
        best = prospect(bench, best.choice, fresh)
    return Plan(
        seed=request.seed,
        ended=ended,
        recommended=best,
        confirmed=bool(fresh),
        compared=prospects,
        notes=advice(bench, best, prospects),
    )


def best_prospect(prospects: Sequence[Prospect]) -> Prospect | None:
    """The surest; of those, the quickest; of those about as quick, the one with the highest S."""
    surest = max(each.violation_probability for each in prospects)
    if surest == 0:
        return None
    sure = [each for each in prospects if each.violation_probability == surest]
    limit_s = _AS_QUICK * min(each.time_s for each in sure)
    return max((each for each in sure if each.time_s <= limit_s), key=lambda each: each.true_s)


def _rounds(
    bench: Bench, choices: Sequence[Choice], seeds: Sequence[int], deadline_s: float
) -> Iterator[Trial]:
    """Whole rounds, at least one. A round shares its seed, so its choices meet the same state."""
    for seed in seeds:
        yield from (Trial(bench, choice, seed) for choice in choices)
        if time.monotonic() > deadline_s:
            return
