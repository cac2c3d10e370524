"""Whole runs on rough and faulty simulated tables."""

import json

import numpy as np
import pytest

import labchsh
import labchsh.api
from labchsh.bench.problems import validated
from labchsh.log.reader import read_run
from labchsh.running.start import dry_run
from tests.support.benches import HH, bench
from tests.support.observers import ctrl_c_after, stopped_run, substance
from tests.support.rough_tables import CASES, case, rough

TEXTBOOK = {"a": 90, "a_prime": -45, "b": 22.5, "b_prime": -22.5}
WRONG_ORDER = {"order": ["hwp", "qwp"]}
STUCK = {"hwp": {"stuck_deg": 20}}


def verdicts(keys, seeds, **run):
    keys = validated(keys | {"run": keys["run"] | run})
    return [dry_run(keys, seed).verification for seed in range(seeds)]


def fixed(state, detectors=4, simulation=None, **run):
    return bench(state, detectors, simulation, strategy="fixed", settings=TEXTBOOK, **run)


@pytest.mark.parametrize("name", ["scatter-one-round", "noisy-pump", "drift-two-detectors"])
def test_noise_beyond_shot_noise_fakes_no_violation_and_is_in_the_error(name):
    found = verdicts(case(name), 30, alpha=0.05)
    assert sum(each.violated for each in found) <= 1
    scatter = np.std([each.s for each in found], ddof=1)
    assert 0.7 < np.sqrt(np.mean([each.s_total_error**2 for each in found])) / scatter < 1.6


def test_an_imperfect_swap_that_lifts_s_above_two_is_inconclusive():
    for found in verdicts(case("imperfect-swap"), 3, verify_pairs=10**7):
        assert found.s > 2 + 5 * found.s_error
        assert (found.outcome, found.violated, found.p_value) == ("inconclusive", False, 1)
        assert "half-wave plate" in found.causes[0]


def test_the_lower_bound_covers_the_truth_where_the_stages_dominate():
    found = verdicts(case("coverage"), 12)
    assert max(each.s_lower for each in found) < 0.95 * 8**0.5
    assert np.median([each.s_total_error / each.s_error for each in found]) > 2


@pytest.mark.parametrize("detectors", [4, 2])
def test_power_is_kept(detectors):
    ideal = [dry_run(fixed({"werner": 0.75}, detectors), seed) for seed in range(10)]
    table = rough(state={"werner": 0.95})
    roughs = [dry_run(fixed(table["state"], detectors, table), seed) for seed in range(10)]
    assert all(result.verification.violated for result in ideal + roughs)


def test_rounds_are_added_near_the_bound_up_to_the_limit_and_paid_for():
    keys = {"simulation": {"pair_rate_hz": 1e5}, "verify_pairs": 10**6}
    found = dry_run(fixed({"werner": 0.725}, **keys), 1).verification
    assert (found.violated, found.rounds, found.rounds_share) == (True, 8, 1 / 8)
    assert found.pairs == pytest.approx(4 * 4e6, rel=0.01)
    limited = dry_run(fixed({"werner": 0.725}, max_verify_rounds=2, **keys), 1).verification
    assert (limited.outcome, limited.rounds, limited.rounds_share) == ("not_violated", 2, 1)
    assert "diagnose --update" in limited.warnings[0]


def test_stages_known_to_be_good_need_no_more_rounds():
    good = {"repeatability_deg": 0.01, "play_deg": 0}
    keys = fixed({"werner": 0.725}, arms={"qwp": good, "hwp": good}, verify_pairs=10**5)
    found = dry_run(keys, 1).verification
    assert (found.violated, found.rounds) == (True, 2)


@pytest.mark.parametrize("stop_after", [36, 37, 70])
def test_added_rounds_and_a_late_swap_test_survive_a_stop(tmp_path, stop_after):
    database = tmp_path / "runs.db"
    near = fixed({"werner": 0.725}, simulation={"pair_rate_hz": 1e5}, verify_pairs=10**6)
    keys = near if stop_after == 70 else fixed("singlet", simulation={"bob": WRONG_ORDER})
    labchsh.run(keys, simulate=True, seed=1, database=database)
    stopped_run(keys, database, stop_after)
    labchsh.resume(2, database=database)
    assert substance(database, 2) == substance(database, 1)


@pytest.mark.parametrize("detectors", [4, 2])
@pytest.mark.parametrize("side", ["alice", "bob"])
@pytest.mark.parametrize(
    ("stated", "fault"),
    [(None, WRONG_ORDER), (WRONG_ORDER, {"order": ["qwp", "hwp"]}), (None, STUCK)],
    ids=["hwp-first", "qwp-first", "stuck"],
)
def test_a_failed_swap_is_named_at_the_start_of_a_long_search(stated, fault, side, detectors):
    events = []
    listener = type("Listener", (), {"happened": staticmethod(events.append)})()
    keys = bench("singlet", detectors, {side: fault}, stated)
    with pytest.raises(labchsh.StoppedError):
        labchsh.run(keys, simulate=True, seed=1, observers=[listener, ctrl_c_after(17)])
    (warning,) = [event for event in events if event.code == "swap_failed"]
    assert warning.elapsed_s < (60 if detectors == 4 else 80)
    other = "bob" if side == "alice" else "alice"
    assert f"{side}.order" in warning.message
    assert f"{side}.hwp" in warning.message
    assert f"{other}." not in warning.message


@pytest.mark.parametrize("detectors", [4, 2])
@pytest.mark.parametrize("state", [HH, {"schmidt": 0.9}, "haar", {"werner": 0.3}])
def test_sound_swaps_pass_on_a_dim_table_full_of_background(state, detectors):
    table = rough(state=state, pair_rate_hz=10, rate_noise=0.05)
    keys = bench(state, detectors, table, strategy="fixed", verify_pairs=1000)
    for seed in range(3):
        assert not any("swap" in text for text in dry_run(keys, seed).warnings)


def test_a_lone_half_wave_plate_that_is_stuck_is_named_with_two_detectors():
    keys = bench("singlet", 2, {"bob": STUCK}, {"order": ["hwp"]}, strategy="fixed")
    assert "bob.hwp" in dry_run(keys, 1).verification.causes[0]


def test_a_plain_bell_test_with_the_wrong_order_has_its_swaps_tested_afterwards():
    result = dry_run(fixed("singlet", simulation={"bob": WRONG_ORDER}), 1)
    assert result.verification.outcome == "inconclusive"
    assert "bob.order" in result.verification.causes[0]
    assert result.warnings == result.verification.causes


def test_an_s_far_below_the_searchs_estimate_names_its_suspects():
    errors = {"qwp": {"zero_error_deg": 25}, "hwp": {"zero_error_deg": -12}}
    result = dry_run(bench("lynn", 4, {"alice": errors}, strategy="tomography", pairs=1e4), 1)
    assert result.verification.outcome == "inconclusive"
    for suspect in ("The search expected", "order", "does not turn", "cables", "zeros"):
        assert suspect in result.verification.causes[0]


def test_the_word_is_inconclusive_everywhere(cli, tmp_path):
    ran = cli("run", CASES / "exchanged-cables.toml", "--simulate", "--seed", 1)
    assert ran.code == 0
    assert cli("export", 1, "--format", "csv", "-o", "run.csv").code == 0
    assert cli("report", 1, "-o", "report.html").code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (ran.out, cli("show").out, cli("analyze", "run.csv").out, page):
        assert "INCONCLUSIVE" in text
        assert text.count("counter.channels") == 1
        assert "separable" not in text
    assert "INCONCLUSIVE" in cli("runs").out
    found = json.loads(cli("show", "--json").out)["verification"]
    assert (found["outcome"], found["violated"]) == ("inconclusive", False)
    assert "Error budget" in page
    assert "INCONCLUSIVE" in read_run(tmp_path / "labchsh.db", 1).result._repr_html_()


def test_background_cannot_hide_the_pumps_noise_from_the_budget():
    dark = {"dark_hz": 1e5, "heralding": 0.2}
    table = {"rate_noise": 0.05, "alice": dark, "bob": dark}
    keys = fixed({"werner": 0.75}, 2, table, verify_rounds=1, max_verify_rounds=1)
    found = [dry_run(keys, seed).verification for seed in range(20)]
    assert min(each.budget.power for each in found) > 0.02
    assert not any(each.causes for each in found)


@pytest.mark.parametrize(("detectors", "rate_hz"), [(2, 10), (2, 50), (4, 3)])
def test_the_swap_test_leaves_a_dim_source_its_budget(detectors, rate_hz):
    keys = bench(
        "lynn", detectors, {"pair_rate_hz": rate_hz}, strategy="tomography", max_time_s=600
    )
    keys.run.max_acquisitions, gates = 200, []
    listener = type("Listener", (), {"acquired": staticmethod(gates.append)})()
    with pytest.raises(labchsh.StoppedError):
        labchsh.run(keys, simulate=True, seed=1, observers=[listener, ctrl_c_after(17)])
    assert 0 < max(gate.elapsed_s for gate in gates if gate.phase == "swap_test") < 100
    assert gates[-1].phase == "search"


def test_a_stuck_polarizer_is_named_by_its_own_key():
    table, arms = {"bob": {"polarizer": {"stuck_deg": 20}}}, {"order": ["polarizer"]}
    said = labchsh.run(bench("phi+", 2, table, arms, iterations=4), simulate=True, seed=1).warnings
    assert "bob.polarizer" in said[-1]
    assert "hwp" not in said[-1]
    assert "order" not in said[-1]
