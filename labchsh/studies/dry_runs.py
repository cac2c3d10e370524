"""Trajectories of any strategy, each from a dry run on an ideal table."""

import numpy as np

from labchsh.bench.problems import validated
from labchsh.bench.schema import Bench
from labchsh.physics.qubits import Complexes, Reals
from labchsh.records import SearchSummary, Truth
from labchsh.running.start import dry_run
from labchsh.strategies.cspsa.search import CORRELATIONS_PER_ITERATION
from labchsh.studies.design import Chunk


def true_s_of_dry_runs(chunk: Chunk) -> Reals:
    """The true S by iteration and trajectory.

    Strategies differ in what an update costs. So that their curves compare, an iteration here
    is what one of CSPSA costs: eight acquisitions. A search that has ended keeps its last S.
    """
    run = {
        "strategy": chunk.strategy,
        "iterations": chunk.iterations,
        "max_acquisitions": CORRELATIONS_PER_ITERATION * chunk.iterations,
        "gains": chunk.gains.model_dump(),
        "dwell_s": 1.0,
    }
    bench = validated({"run": run, "simulation": {"pair_rate_hz": chunk.pairs}})
    states = np.repeat(chunk.states, chunk.trajectories, axis=0)
    seeds = chunk.rng().integers(2**63, size=len(states)).tolist()
    return np.column_stack([_trajectory(bench, *each) for each in zip(states, seeds, strict=True)])


def _trajectory(bench: Bench, rho: Complexes, seed: int) -> Reals:
    true_s = np.empty(bench.run.iterations + 1)

    def note(search: SearchSummary, truth: Truth) -> None:
        true_s[-(-search.acquisitions // CORRELATIONS_PER_ITERATION) :] = truth.s

    dry_run(bench, seed, rho, on_update=note, verify=False)
    return true_s
