"""The intervals of a table's state, against states whose figures have closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize

from labchsh.count_tables import TableOptions, analyze
from labchsh.count_tables.analysis.tomography_table import analyze_tomography
from labchsh.errors import InputError
from labchsh.physics.chsh import pauli_coefficients
from labchsh.physics.state_intervals import as_states, nearest_states
from tests.support.count_tables import passed_ket, probability, text
from tests.support.state_tables import (
    FIGURES,
    STATES,
    counted,
    mirrored,
    pure,
    share,
    turned,
    werner,
)

UNEQUAL = np.kron([1, 0.9], [1, 0.8])


@pytest.fixture
def analysed(tmp_path):
    def of(content, **options):
        (tmp_path / "counts.csv").write_text(content)
        return analyze(tmp_path / "counts.csv", TableOptions(**options))

    return of


def results(rho, tables, **keys):
    rng = np.random.default_rng(1)
    return [analyze_tomography(counted(rho, rng, **keys), TableOptions()) for _ in range(tables)]


def covers(result, name, truth):
    low, high = result.intervals[name]
    return low - 1e-9 <= truth <= high + 1e-9


def width(found, name):
    return np.median([np.ptp(result.intervals[name]) for result in found])


def test_the_pumps_noise_is_in_the_errors_of_sixteen_projections():
    rho, (s_max, *_) = werner(0.9)
    found = results(rho, 12, pairs=1e5, pump_noise=0.02)
    assert all(abs(result.s_max - s_max) < 3 * result.s_max_error for result in found)
    assert sum(covers(result, "s_max", s_max) for result in found) >= 11
    assert min(result.intervals["s_max"][0] for result in found) > 2.2


def test_shot_noise_does_not_make_a_separable_state_entangled():
    found = results(STATES["HH/VV"][0], 12, pairs=5000)
    assert np.mean([result.concurrence for result in found]) > 0.01
    assert sum(result.intervals["concurrence"][0] == 0 for result in found) >= 11


def test_unequal_detectors_are_fitted():
    found = results(pure(0.15)[0], 3, letters="HDR", pairs=1e6, efficiencies=UNEQUAL)
    assert [result.concurrence for result in found] == pytest.approx([0.15] * 3, abs=0.005)
    assert all(covers(result, "concurrence", 0.15) and not result.warnings for result in found)
    assert width(found, "concurrence") < 0.01


def test_pairs_that_a_window_loses_are_fitted_where_they_show():
    rho, truths = werner(0.8)
    (result,) = results(rho, 1, letters="HDR", pairs=1e5, efficiencies=[1, 0.6, 0.6, 1])
    assert all(map(covers, [result] * 3, FIGURES, truths))
    assert result.s_max == pytest.approx(truths[0], abs=0.05)


def test_a_dead_detector_gives_no_state():
    with pytest.raises(InputError, match="counted nothing"):
        results(werner(1)[0], 1, letters="HDR", efficiencies=[1, 0, 1, 0])


def test_every_figure_is_covered_for_states_of_every_kind():
    rng, hits = np.random.default_rng(3), []
    for rho, truths in STATES.values():
        for keys in (
            {"pump_noise": 0.05},
            {"letters": "HDR", "pairs": 300, "efficiencies": UNEQUAL},
        ):
            state = turned(rho, rng)
            result = analyze_tomography(counted(state, rng, **keys), TableOptions())
            fidelity = (state[0, 0] + state[3, 3]).real / 2 + state[0, 3].real
            hits += map(covers, [result] * 4, [*FIGURES, "phi+"], [*truths, fidelity])
    assert np.mean(hits) > 0.93


def test_noise_beyond_the_assumed_widens_the_intervals():
    rho, (_, concurrence, _) = werner(0.7)
    quiet, noisy = (results(rho, 4, letters="HVDARL", pump_noise=noise) for noise in (0, 0.2))
    assert width(noisy, "concurrence") > 2 * width(quiet, "concurrence")
    assert sum(covers(result, "concurrence", concurrence) for result in noisy) >= 3
    assert all("times as wide" in result.warnings[0] for result in noisy)


def test_the_scatter_of_repeated_rows_widens_them_too(analysed):
    rng, rho = np.random.default_rng(4), werner(0.7)[0]

    def error(noise):
        labels = [a + b for a in "HVDR" for b in "HVDR"] * 4
        rows = [[ab, rng.poisson(1e5 * share(rho, *ab) * rng.normal(1, noise))] for ab in labels]
        return analysed(text("label,counts", rows), keep_repeats=True).purity_error

    assert error(0.15) > 1.5 * error(0)


@pytest.mark.parametrize("arm", [0, 1], ids=["alice", "bob"])
def test_a_quarter_wave_plate_that_is_90_degrees_off_is_found_out(analysed, arm):
    rho, truths = werner(0.95)
    rho, off_deg = turned(rho, np.random.default_rng(5)), (90 * (1 - arm), 90 * arm)

    def ket(side, qwp_deg, hwp_deg):
        return passed_ket(qwp_deg + off_deg[side], hwp_deg, True)

    presets = [(0, 0), (0, 45), (45, 22.5), (0, 22.5)]
    rows = [
        [*a, *b, round(1e5 * probability(ket(0, *a), ket(1, *b), rho))]
        for a in presets
        for b in presets
    ]
    result = analysed(text("A_QWP,A_HWP,B_QWP,B_HWP,counts", rows), order="qwp-hwp")
    assert [getattr(result, name) for name in FIGURES] == pytest.approx(truths, abs=0.002)
    assert result.mirrored
    assert "R and L exchanged" in result.warnings[0]

    def e(a, b):
        (q, h), (r, k) = (result.settings[name].values() for name in (a, b))
        return sum(
            (-1) ** (i + j) * probability(ket(0, q, h + 45 * i), ket(1, r, k + 45 * j), rho)
            for i in (0, 1)
            for j in (0, 1)
        )

    s = e("a", "b") + e("a", "b_prime") + e("a_prime", "b") - e("a_prime", "b_prime")
    assert s == pytest.approx(truths[0], abs=0.002)


def test_a_mirror_too_faint_to_be_sure_of_is_within_the_interval():
    rho, (_, concurrence, _) = werner(0.42)
    found = results(mirrored(rho), 6)
    assert not all(result.mirrored for result in found)
    assert all(covers(result, "concurrence", concurrence) for result in found)


@pytest.mark.parametrize("state", ["product", "HH/VV", "Bell"])
def test_noise_is_not_taken_for_a_mirror(state):
    assert not any(result.mirrored for result in results(STATES[state][0], 4, pump_noise=0.05))


def test_the_nearest_state_is_the_one_that_a_general_minimiser_finds():
    rng = np.random.default_rng(6)
    root = rng.normal(size=(15, 15)) * np.geomspace(3, 300, 15)
    information = root @ root.T
    target = pauli_coefficients(STATES["Bell"][0]).ravel()[1:] + rng.normal(0, 0.05, 15)

    def chi2(coefficients):
        return (coefficients - target) @ information @ (coefficients - target)

    def of_a_root(values):
        half = np.array(values).view(complex).reshape(4, 4)
        pauli = pauli_coefficients(half @ half.conj().T).ravel()
        return chi2(pauli[1:] / pauli[0])

    (found,) = nearest_states(target[None], information)
    assert np.linalg.eigvalsh(as_states(found))[0] > 0
    assert chi2(found) == pytest.approx(minimize(of_a_root, rng.normal(size=32)).fun, abs=0.02)
