"""Verifications that size themselves."""

import numpy as np
import pytest

import labchsh
from labchsh.log.export import write_csv
from labchsh.log.reader import read_run
from labchsh.running.start import dry_run
from tests.support.benches import HH_VV_MIXTURE, UNEQUAL_DETECTORS, bench
from tests.support.observers import stopped_run, substance
from tests.support.optimist import Optimist

TEXTBOOK = {"a": 90, "a_prime": -45, "b": 22.5, "b_prime": -22.5}
AUTO = {"pairs": "auto", "verify_pairs": "auto"}


def promised(state, detectors=4, simulation=None, seed=1, settings=TEXTBOOK, **run):
    keys = bench(state, detectors, simulation, settings=settings, **AUTO, **run)
    return dry_run(keys, seed, strategy=Optimist)


@pytest.mark.parametrize("key", ["pairs", "verify_pairs"])
def test_auto_is_read_in_any_case_and_nothing_else_is(key):
    assert getattr(bench(**{key: " Auto"}).run, key) == "auto"
    for wrong in ("automatic", 0, True):
        with pytest.raises(labchsh.InputError, match=f'run.{key}: must be .* or "auto"'):
            bench(**{key: wrong})


@pytest.mark.parametrize(("rate_hz", "pairs"), [(5, 30), (1500, 1237), (1e6, 10_000)])
def test_the_search_counts_for_a_share_of_a_move_within_limits(rate_hz, pairs):
    keys = bench(simulation={"pair_rate_hz": rate_hz}, pairs="auto", iterations=6)
    search = dry_run(keys, 1, verify=False).search
    assert search.pairs / 48 == pytest.approx(pairs, rel=0.1 if rate_hz < 1e6 else 2)


@pytest.mark.parametrize(("detectors", "longest_s"), [(4, 45), (2, 90)])
def test_far_above_the_bound_one_short_round_is_enough(detectors, longest_s):
    result = promised("singlet", detectors, until_violation=True)
    assert (result.verification.violated, result.verification.rounds) == (True, 1)
    assert result.elapsed_s - result.search.elapsed_s < longest_s


@pytest.mark.parametrize("detectors", [4, 2])
@pytest.mark.parametrize("error", [0.015, 0.05])
def test_without_until_violation_it_aims_for_the_stated_error(detectors, error):
    found = promised({"werner": 0.95}, detectors, target_error=error).verification
    assert found.s_error == pytest.approx(error, rel=0.1)
    assert found.rounds == 2


def test_a_gate_and_its_doubly_swapped_twin_cancel_unequal_detectors():
    """Their plain sum would give 0.06 more."""
    table = UNEQUAL_DETECTORS | {"pair_rate_hz": 1e6}
    found = promised({"werner": 0.9}, simulation=table, target_error=0.001).verification
    assert found.s == pytest.approx(0.9 * 8**0.5, abs=0.004)
    raw = np.array([term.counts for term in found.correlations])
    assert raw @ [1, -1, -1, 1] / raw.sum(axis=1) @ [1, 1, 1, -1] != pytest.approx(
        found.s, abs=0.04
    )


@pytest.mark.parametrize("until_violation", [True, False])
def test_a_false_promise_buys_no_violation(until_violation):
    trap = {"a": "D", "a_prime": "H", "b": "H", "b_prime": "V"}
    keys = {"simulation": UNEQUAL_DETECTORS, "settings": trap, "until_violation": until_violation}
    for seed in range(10):
        assert not promised(HH_VV_MIXTURE, seed=seed, alpha=0.05, **keys).verification.violated


def test_a_brief_look_notices_a_stuck_plate_and_the_swap_test_names_the_arm():
    (cause,) = promised(
        "singlet", simulation={"bob": {"hwp": {"stuck_deg": 11}}}
    ).verification.causes
    assert "bob.hwp" in cause
    assert "alice" not in cause


def test_a_hopeless_search_gets_a_verification_no_longer_than_itself():
    keys = bench({"werner": 0.5}, simulation={"pair_rate_hz": 5}, **AUTO)
    keys.run.until_violation, keys.run.iterations, keys.run.test_swap = True, 8, False
    result = dry_run(keys, 1)
    assert result.verification.pairs / 5 < 1.2 * result.search.elapsed_s


def test_the_tour_differs_from_seed_to_seed_and_survives_a_stop_and_an_export(tmp_path):
    keys = bench("lynn", strategy="tomography", max_acquisitions=9, **AUTO)
    database, orders = tmp_path / "runs.db", set()
    for seed in (1, 2, 3):
        result = labchsh.run(keys, simulate=True, seed=seed, database=database)
        gates = read_run(database, seed).acquisitions[9:]
        assert {(gate.swap_alice, gate.swap_bob) for gate in gates} == {(0, 0), (1, 1)}
        orders.add(tuple((gate.label, gate.swap_alice) for gate in gates))
    assert len(orders) == 3
    write_csv(read_run(database, 3), tmp_path / "run.csv")
    assert labchsh.analyze(tmp_path / "run.csv").s_lower == result.verification.s_lower
    stopped_run(keys, database, 14)
    labchsh.resume(4, database=database)
    assert substance(database, 4) == substance(database, 1)


def test_detectors_too_unequal_for_two_swaps_give_no_verdict():
    """At 30 to 1, this separable state would give S = 2.5."""
    trap, arm = {"a": "D", "a_prime": "H", "b": "H", "b_prime": "V"}, {"efficiency": [1, 0.15]}
    table = {"alice": arm, "bob": arm}
    found = promised(HH_VV_MIXTURE, 4, table, settings=trap, rate_tolerance=1000).verification
    assert found.outcome == "inconclusive"
    assert any("run.verify_pairs" in cause for cause in found.causes)
