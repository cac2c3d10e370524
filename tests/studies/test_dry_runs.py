"""The batched path against the real run loop, and the strategies that only the loop can run."""

import json

import numpy as np
import pytest
from scipy import stats

from labchsh.bench.run_keys import Gains
from labchsh.physics.chsh import correlation_matrix
from labchsh.studies.batch import true_s_by_iteration
from labchsh.studies.design import Study
from labchsh.studies.dry_runs import true_s_of_dry_runs
from labchsh.studies.state_sets import parse_state_set

ITERATIONS, PAIRS = 10, 100


@pytest.fixture(scope="module")
def chunk():
    return Study(parse_state_set("concurrence:0.9"), 1, 120, ITERATIONS, PAIRS, seed=1).chunk(0, 0)


@pytest.fixture(scope="module")
def live(chunk):
    return true_s_of_dry_runs(chunk)


def agreement(chunk, live, gains=None, pairs=PAIRS):
    """Kolmogorov–Smirnov p-values of S at three iterations, and of the size of the last steps."""
    rows = np.repeat(correlation_matrix(chunk.states), 8000, axis=0)
    rng = np.random.default_rng(2)
    batch = np.array(list(true_s_by_iteration(rows, ITERATIONS, pairs, gains or Gains(), rng)))
    features = [[s[0], s[3], s[-1], np.abs(np.diff(s[5:], axis=0)).sum(0)] for s in (batch, live)]
    return [stats.ks_2samp(*pair).pvalue for pair in zip(*features, strict=True)]


def test_the_batch_and_the_run_loop_agree_in_distribution(chunk, live):
    assert min(agreement(chunk, live)) > 0.001


@pytest.mark.parametrize("fault", [{"gains": Gains(a=2.0)}, {"gains": Gains(a=0.3)}, {"pairs": 10}])
def test_that_comparison_would_notice_a_wrong_step_or_wrong_noise(chunk, live, fault):
    assert min(agreement(chunk, live, **fault)) < 0.001


@pytest.mark.parametrize("strategy", ["tomography", "guided"])
def test_other_strategies_are_studied_at_the_cost_of_cspsa(cli, strategy):
    arguments = "--states werner:0.9 --trajectories 1 --iterations 5 --pairs 1000 --seed 1 --json"
    result = json.loads(cli("study", "--strategy", strategy, *arguments.split()).out)
    assert (result["strategy"], len(result["mean"])) == (strategy, 6)
    assert result["mean"][0] < 2.3 < result["mean"][-1] <= 0.9 * 8**0.5 + 1e-6
