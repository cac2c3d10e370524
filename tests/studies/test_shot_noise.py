import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from labchsh.studies import shot_noise
from labchsh.studies.shot_noise import binomial

# Either side of each change of method, and probabilities just below a grid value, where the
# second chances matter most.
TRIALS = (1, 2, 100, 127, 128, 255, 256, 1000, 10**4, 10**6, 10**6 + 1)
PROBABILITIES = (0.00048, 0.0107, 0.0395, 0.14644, 0.49999, 0.5, 0.85351, 0.9995, 0.99999)


def goodness_of_fit(draws, trials, probability):
    """The chi-squared p-value, over bins that each expect many draws."""
    law = stats.binom(trials, float(probability))
    levels = np.concatenate([[2e-4, 2e-3], np.linspace(0.02, 0.98, 49), [0.998, 0.9998]])
    edges = np.unique(np.concatenate([law.ppf(levels) - 1, law.ppf(levels)]))
    edges = edges[(law.cdf(edges) > 1e-4) & (law.sf(edges) > 1e-4)]
    if edges.size == 0:
        return stats.binomtest(int(draws.sum()), trials * draws.size, float(probability)).pvalue
    expected = np.diff([0, *law.cdf(edges), 1]) * draws.size
    observed = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    return stats.chisquare(observed, expected).pvalue


@pytest.mark.parametrize("trials", TRIALS)
def test_counts_follow_the_binomial_law(trials):
    probabilities = np.tile(np.float32(PROBABILITIES), (100_000, 1))
    draws = binomial(np.random.default_rng(trials), trials, probabilities)
    for column, probability in zip(draws.T, probabilities[0], strict=True):
        assert goodness_of_fit(column, trials, probability) > 1e-5, probability


@pytest.mark.parametrize("trials", [1, 100, 255])
def test_the_alias_entries_hold_the_binomial_masses(trials):
    bits = trials.bit_length()
    entries = shot_noise._alias_entries(trials).reshape(-1, 2**bits)
    kept = (entries >> bits) / 2 ** (32 - bits)
    mass = kept.copy()
    rows = np.arange(len(entries))[:, None]
    np.add.at(mass, (rows, entries & (2**bits - 1)), 1 - kept)
    expected = stats.binom.pmf(np.arange(2**bits), trials, rows / len(entries))
    np.testing.assert_allclose(mass / 2**bits, expected, rtol=0, atol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("trials", [1, 100, 1000, 10**7])
def test_certain_outcomes_stay_certain_despite_rounding(trials):
    probabilities = np.tile(np.float32([-1e-7, 0, 1, 1 + 2e-7]), (500, 1))
    draws = binomial(np.random.default_rng(1), trials, probabilities)
    assert (draws == [0, 0, trials, trials]).all()


@pytest.mark.filterwarnings("error")
@given(st.sampled_from([1, 100, 300]), st.lists(st.floats(0, 1, width=32), min_size=1))
def test_counts_are_whole_and_in_range(trials, probabilities):
    draws = binomial(np.random.default_rng(1), trials, np.float32(probabilities))
    assert set(draws.tolist()) <= set(range(trials + 1))
