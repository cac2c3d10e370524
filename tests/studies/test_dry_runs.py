"""The batched path against the real run loop, and the strategies that only the loop can run."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from labchsh.strategies.cspsa.keys import Gains
from labchsh.strategies.cspsa2 import update
from labchsh.studies import sums
from labchsh.studies.design import Study
from labchsh.studies.dry_runs import true_s_of_dry_runs
from labchsh.studies.state_sets import parse_state_set

ITERATIONS, PAIRS = 6, 100


def on_both_paths(strategy, trajectories, iterations, pairs=PAIRS, **keys):
    """A chunk, and its S from the run loop. Planning the motion changes nothing on ideal plates."""
    states = parse_state_set("concurrence:0.9")
    chunk = Study(states, 1, trajectories, iterations, pairs, 1, strategy).chunk(0, 0)
    chunk = changed(chunk, plan_motion=False, **keys)
    return chunk, true_s_of_dry_runs(chunk)


def changed(chunk, **keys):
    run = chunk.bench.run.model_copy(update=keys)
    return replace(chunk, bench=chunk.bench.model_copy(update={"run": run}))


def batched(chunk, pairs=None, **keys):
    chunk = replace(changed(chunk, **keys), trajectories=(4000,), pairs=pairs or chunk.pairs)
    return np.array(list(sums._true_s(chunk)))


def agreement(batch, live):
    """The least Kolmogorov–Smirnov p-value of S at three iterations, and of the last steps."""
    features = [[s[0], s[3], s[-1], np.abs(np.diff(s[-4:], axis=0)).sum(0)] for s in (batch, live)]
    return min(stats.ks_2samp(*pair).pvalue for pair in zip(*features, strict=True))


@pytest.fixture(scope="module")
def cspsa():
    return on_both_paths("cspsa", 120, ITERATIONS)


def test_the_batch_and_the_run_loop_agree_in_distribution(cspsa):
    chunk, live = cspsa
    assert agreement(batched(chunk), live) > 0.001


@pytest.mark.parametrize("fault", [{"gains": Gains(a=2.0)}, {"gains": Gains(a=0.3)}, {"pairs": 5}])
def test_that_comparison_would_notice_a_wrong_step_or_wrong_noise(cspsa, fault):
    chunk, live = cspsa
    assert agreement(batched(chunk, **fault), live) < 0.001


def test_they_agree_for_the_second_order_too_and_stop_alike(monkeypatch):
    monkeypatch.setattr(update, "_FEWEST_TO_STOP", 8)
    monkeypatch.setattr(update, "_RECENT_WEIGHT", 0.5)
    chunk, live = on_both_paths("cspsa2", 30, 12, stop_shortfall=0.035)
    assert 0.2 < np.mean(live[-1] == live[-2]) < 0.9
    assert agreement(batched(chunk), live) > 0.001
    assert agreement(batched(chunk, pairs=20), live) < 0.001
    assert agreement(batched(chunk, stop_shortfall=0), live) < 0.001


def test_the_second_order_meets_its_targets_on_haar_states(cli):
    arguments = "--strategy cspsa2 --count 500 --trajectories 2 --iterations 25 --seed 3 --json"
    result = json.loads(cli("study", *arguments.split()).out)
    assert result["s_max"]["mean"] - result["mean"][25] < 0.05
    assert result["violating_fraction"][12] > 0.75


@pytest.mark.parametrize("strategy", ["tomography", "guided"])
def test_other_strategies_are_studied_at_the_cost_of_cspsa(cli, strategy):
    arguments = "--states werner:0.9 --trajectories 1 --iterations 5 --pairs 1000 --seed 1 --json"
    result = json.loads(cli("study", "--strategy", strategy, *arguments.split()).out)
    assert (result["strategy"], len(result["mean"])) == (strategy, 6)
    assert result["mean"][0] < 2.3 < result["mean"][-1] <= 0.9 * 8**0.5 + 1e-6
