import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labchsh.count_tables import state_from_counts
from labchsh.physics import states
from labchsh.physics.chsh import (
    chsh_value,
    correlation_matrix,
    horodecki_maximum,
    horodecki_settings,
    textbook_settings,
)
from labchsh.physics.entanglement import concurrence, purity
from labchsh.physics.measured import LYNN_STATE


@pytest.mark.parametrize("name", states.BELL_KETS)
def test_textbook_settings_reach_the_quantum_bound(name):
    correlations = correlation_matrix(states.bell_state(name))
    assert chsh_value(correlations, textbook_settings(name)) == pytest.approx(8**0.5)


@given(st.floats(0, 1), st.integers(0, 1000))
def test_the_best_s_of_a_pure_state_follows_from_its_concurrence(wanted, seed):
    rho = states.state_with_concurrence(wanted, np.random.default_rng(seed))
    correlations = correlation_matrix(rho)
    assert concurrence(rho) == pytest.approx(wanted, abs=1e-6)
    best = chsh_value(correlations, horodecki_settings(correlations))
    assert best == pytest.approx(2 * np.sqrt(1 + wanted**2), abs=1e-6)


def test_the_demo_state_has_the_figures_of_its_source():
    correlations = correlation_matrix(LYNN_STATE)
    linear = horodecki_settings(correlations, linear=(True, True))
    assert horodecki_maximum(correlations) == pytest.approx(2.750, abs=0.001)
    assert chsh_value(correlations, linear) == pytest.approx(2.166, abs=0.005)
    assert chsh_value(correlations, textbook_settings()) == pytest.approx(0.01, abs=0.005)
    assert purity(LYNN_STATE) == pytest.approx(0.946, abs=0.001)


def test_the_demo_state_is_the_fit_to_the_measured_counts(shared_data):
    fitted = state_from_counts(shared_data / "lynn_hd_va_tomo36.csv")
    assert np.abs(fitted - LYNN_STATE).max() < 1e-3


@pytest.mark.parametrize(
    ("matrix", "complaint"),
    [
        (np.eye(2) / 2, "shape"),
        (np.eye(4), "trace"),
        (np.diag([1.2, -0.2, 0, 0]), "negative"),
        (np.triu(np.ones((4, 4))) / 4, "Hermitian"),
        (np.full((4, 4), np.nan), "finite"),
    ],
)
def test_what_is_no_density_matrix_is_refused(matrix, complaint):
    with pytest.raises(ValueError, match=complaint):
        states.physical_state(matrix)
