"""A run gives up where no setting can violate, and never on a table that is dim or misaligned."""

import pytest

import labchsh
from labchsh.bench.problems import validated
from labchsh.running.start import dry_run
from tests.support.rough_tables import rough

UNCORRELATED = "the counts show no correlation"
# Every pair misses the window, and 2.4 accidentals a second are left.
LATE = {"window_ns": 4, "alice": {"heralding": 0.06, "delays_ns": [40, 40]}}
LATE |= {"bob": {"heralding": 0.06}}


def table(simulation, detectors=4, order=("qwp", "hwp"), **run):
    arms = {side: {"order": list(order)} for side in ("alice", "bob")}
    counter = {"detectors": detectors}
    return validated({"counter": counter, "simulation": simulation, "run": run, **arms})


def ending(keys):
    with pytest.raises(labchsh.SourceError) as raised:
        dry_run(keys, 1)
    return str(raised.value), raised.value.result.elapsed_s


@pytest.mark.parametrize(
    ("strategy", "detectors", "longest_s"), [("auto", 4, 240), ("auto", 2, 240), ("cspsa", 4, 1500)]
)
def test_a_table_without_correlation_ends_early(strategy, longest_s, detectors):
    result = dry_run(table(rough(state={"werner": 0}), detectors, strategy=strategy), 1)
    assert (result.reason, result.verification.outcome) == (UNCORRELATED, "not_violated")
    assert "labchsh diagnose" in result.warnings[0]
    assert result.elapsed_s < longest_s


@pytest.mark.parametrize("state", ["singlet", {"schmidt": 0.9}])
@pytest.mark.parametrize("strategy", ["auto", "fixed"])
def test_accidentals_alone_end_a_run_with_their_remedy(strategy, state):
    said, elapsed_s = ending(table(LATE | {"state": state}, strategy=strategy))
    assert "accidental" in said
    assert "labchsh delays" in said
    assert elapsed_s < (600 if strategy == "auto" else 1200)  # a verification's gates are long


def test_a_window_that_the_bench_overstates_ends_no_good_run():
    keys = table(rough(window_ns=0), until_violation=True)
    keys.counter.accidental_window_ns = 6000  # which would explain every coincidence
    assert dry_run(keys, 1).verification.violated


@pytest.mark.parametrize("detectors", [4, 2])
def test_a_dim_source_behind_plates_of_unknown_zeros_goes_on(detectors):
    simulation = rough(state={"werner": 0.85}, pair_rate_hz=2)
    simulation["alice"]["qwp"]["zero_error_deg"] = 45
    simulation["bob"]["hwp"]["zero_error_deg"] = 33
    assert dry_run(table(simulation, detectors, until_violation=True), 1).verification.violated


def test_settings_that_happen_to_show_no_correlation_are_verified():
    settings = {"a": "H", "a_prime": "D", "b": "R", "b_prime": "L"}
    result = dry_run(table({}, strategy="fixed", settings=settings), 1)
    assert result.verification.s == pytest.approx(0, abs=0.1)


def test_polarizers_are_judged_within_their_reach():
    quick = {"detectors": 2, "order": ["polarizer"], "until_violation": True}
    assert dry_run(table({"state": "phi+"}, **quick), 1).verification.violated
    assert dry_run(table({"state": {"werner": 0}}, **quick), 1).reason == UNCORRELATED
