"""Other labs' files, read with no options. The figures were computed independently."""

import json

import numpy as np
import pytest

from labchsh.count_tables import TableOptions, analyze, state_from_counts
from labchsh.physics.measured import LYNN_STATE
from tests.support.count_tables import passed_ket, probability


def test_burns_table_gives_its_s_with_the_propagated_error(cli, shared_data):
    result = json.loads(cli("analyze", shared_data / "burns_chsh.xlsx", "--json").out)
    assert (result["s"], result["s_error"]) == pytest.approx((2.5587, 0.0423), abs=1e-4)
    assert [term["e"] for term in result["correlations"]] == pytest.approx(
        [0.6470, 0.7154, 0.5503, -0.6460], abs=1e-4
    )
    assert (result["sign_pattern"], result["choices"], result["violated"]) == ("+++-", 8, True)


@pytest.mark.parametrize(
    ("name", "figures", "raw_counts"),
    [
        ("james2001_tomo16.csv", (0.932, 0.921, 2.718, 2.710), True),
        ("oliveira_tomo36.csv", (0.994, 0.994, 2.819, 2.816), False),
        ("lynn_hd_va_tomo36.csv", (0.946, 0.945, 2.750, 2.166), True),
    ],
)
def test_tomography_gives_the_known_figures(cli, shared_data, name, figures, raw_counts):
    result = json.loads(cli("analyze", shared_data / name, "--json").out)
    found = [result[key] for key in ("purity", "concurrence", "s_max", "s_linear")]
    assert found == pytest.approx(figures, abs=0.001)
    assert (result["s_max_error"] is not None) == raw_counts


def test_the_figures_for_equal_detectors_lie_within_the_intervals_for_fitted_ones(shared_data):
    intervals = analyze(shared_data / "kwiat_bell_psi_data.txt").intervals
    known = {"purity": 0.738, "concurrence": 0.708, "s_max": 2.404, "s_linear": 2.110}
    assert all(intervals[name][0] < value < intervals[name][1] for name, value in known.items())


def test_dial_angles_reach_the_best_s_in_the_inferred_plate_order(shared_data):
    path = shared_data / "lynn_hd_va_tomo36.csv"
    result, rho = analyze(path), state_from_counts(path)
    assert rho == pytest.approx(LYNN_STATE, abs=1e-4)
    assert result.plate_order == {"alice": ["hwp", "qwp"], "bob": ["hwp", "qwp"]}
    kets = {name: passed_ket(*dials.values(), False) for name, dials in result.settings.items()}

    def correlation(a, b):
        left, right = ((k, np.array([-k[1], k[0]]).conj()) for k in (kets[a], kets[b]))
        return sum(
            (-1) ** (i + j) * probability(left[i], right[j], rho) for i in (0, 1) for j in (0, 1)
        )

    s = sum(correlation(a, b) for a in ("a", "a_prime") for b in ("b", "b_prime"))
    assert s - 2 * correlation("a_prime", "b_prime") == pytest.approx(2.750, abs=0.001)


def test_averaged_counts_get_an_error_bar_once_the_samples_are_given(shared_data):
    result = analyze(shared_data / "oliveira_tomo36.csv", TableOptions(samples=50))
    assert 0 < result.s_max_error < 0.006


def test_a_sweep_gives_its_minimum(shared_data):
    (curve,) = analyze(shared_data / "lynn_hwp_sweep.csv").curves
    assert curve.minimum_deg == pytest.approx(-9.470, abs=0.01)


def test_a_drift_file_says_why_it_gives_nothing(cli, shared_data):
    outcome = cli("analyze", shared_data / "lynn_drift.csv", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert "181 rows only repeat 2 combinations" in outcome.err
