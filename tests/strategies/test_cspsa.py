import numpy as np
import pytest

import labchsh
from labchsh.running.start import dry_run
from labchsh.strategies.cspsa.keys import Gains
from labchsh.strategies.cspsa.update import draw_perturbation, gains_at, perturbed_kets, update_kets
from tests.support.benches import bench

TEXTBOOK = {"a": 0, "a_prime": 45, "b": 22.5, "b_prime": -22.5}


def test_the_gains_are_the_papers_with_k_from_one():
    assert gains_at(Gains(), 1) == pytest.approx((1 / 2, 0.25 / 2 ** (1 / 6)))


def test_one_update_is_algorithm_one_with_each_ket_normalised_alone():
    rng = np.random.default_rng(1)
    kets = rng.normal(size=(4, 2)) + 1j * rng.normal(size=(4, 2))
    delta = draw_perturbation(rng, (4, 2))
    step, width = 1 / 4, 0.25 / 4 ** (1 / 6)
    expected = kets + step * (1.9 - 1.2) / (2 * width * delta.conj())
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    assert set(delta.ravel()) <= {1, -1, 1j, -1j}
    assert perturbed_kets(kets, delta, Gains(), 3)[1] == pytest.approx(kets - width * delta)
    updated = update_kets(kets, delta, np.float64(1.9), np.float64(1.2), Gains(), 3)
    assert updated == pytest.approx(expected)


def test_the_median_on_the_measured_state_is_near_its_maximum():
    reached = [dry_run(bench("lynn"), seed, verify=False).truth.s for seed in range(7)]
    assert 2.69 < np.median(reached) < 2.75


@pytest.mark.parametrize(
    ("arms", "detectors", "at_least"),
    [
        ({"order": ["hwp", "qwp"], "qwp": {"zero_deg": 17.0, "direction": -1}}, 4, 2.55),
        ({"qwp": {"retardance_waves": 0.27}, "hwp": {"retardance_waves": 0.48}}, 4, 2.55),
        ({"order": ["hwp"]}, 4, 2.1),
        (None, 2, 2.55),
    ],
)
def test_every_kind_of_arm_is_optimised_and_verified(arms, detectors, at_least):
    result = dry_run(bench("lynn", detectors, arms=arms, test_swap=False), seed=1)
    assert result.truth.s > at_least
    assert abs(result.verification.s - result.truth.s) < 4 * result.verification.s_error
    assert result.search.acquisitions == 600 * (4 if detectors == 2 else 1)
    assert result.search.pairs == pytest.approx(60_000, rel=0.05)


def test_a_search_can_start_from_given_settings():
    result = dry_run(bench("phi+", iterations=0, settings=TEXTBOOK), seed=1)
    assert result.truth.s == pytest.approx(8**0.5)


@pytest.mark.parametrize("state", ["phi+", "phi-", "psi+", "singlet"])
def test_fixed_finds_the_textbook_signs_of_each_bell_state(state):
    assert dry_run(bench(state, strategy="fixed"), seed=1).truth.s == pytest.approx(8**0.5)


def test_fixed_finds_nothing_on_the_measured_state():
    result = dry_run(bench("lynn", strategy="fixed"), seed=1)
    assert abs(result.truth.s) < 0.05
    assert not result.verification.violated


def test_the_dial_angles_of_a_result_can_be_tested_again():
    first = dry_run(bench("lynn", iterations=20), seed=1)
    again = dry_run(bench("lynn", strategy="fixed", settings=first.settings), seed=2)
    assert (again.settings, again.truth) == (first.settings, first.truth)
    assert again.search.iterations == 0


def test_a_setting_out_of_reach_is_replaced_with_a_warning():
    keys = bench(arms={"order": ["hwp"]}, strategy="fixed", settings=TEXTBOOK | {"a": "R"})
    result = labchsh.run(keys, simulate=True, seed=1)
    assert "90.0° beyond the plates' reach" in result.warnings[0]
    assert result.settings["a"]["qwp_deg"] is None
