"""The tomography baseline through the real run loop."""

import numpy as np
import pytest

from labchsh.physics.states import haar_state
from labchsh.running.start import dry_run
from tests.support.guided_benches import (
    fitted_state,
    make_bench,
    plate_errors,
    search,
    shortfall,
)


@pytest.mark.parametrize("order", [["qwp", "hwp"], ["hwp", "qwp"]])
@pytest.mark.parametrize(("detectors", "acquisitions"), [(4, 72), (2, 288)])
def test_on_ideal_plates_it_finds_the_state_and_the_maximum(order, detectors, acquisitions):
    rho = haar_state(np.random.default_rng(1))
    tables = {"alice": {"order": order}, "counter": {"detectors": detectors}}
    result = dry_run(make_bench("tomography", tables=tables), 1, rho, verify=False)
    assert result.search.acquisitions == pytest.approx(acquisitions, abs=8)
    assert np.trace(fitted_state(result) @ rho).real > 0.97
    assert shortfall(result) < 0.01


def test_it_uses_the_retardances_that_the_bench_states():
    arm = {"qwp": {"retardance_waves": 0.2}, "hwp": {"retardance_waves": 0.45}}
    result = search(2, strategy="tomography", tables={"alice": arm, "bob": arm}, pairs=10_000)
    assert result.fit["s_max"] == pytest.approx(result.truth.s_max, abs=0.01)


def test_hidden_plate_errors_cost_it_whatever_the_counts():
    results = [
        search(seed, strategy="tomography", simulation=plate_errors(seed), pairs=10_000)
        for seed in range(8)
    ]
    assert np.mean([shortfall(result) for result in results]) > 0.03


def test_half_wave_plates_alone_measure_four_bases_and_say_what_is_missing():
    tables = {side: {"order": ["hwp"]} for side in ("alice", "bob")}
    result = search(1, strategy="tomography", simulation={"state": "lynn"}, tables=tables)
    assert result.reason == "all 4 bases are measured"
    assert result.truth.s == pytest.approx(2.166, abs=0.01)
    assert "blind to circular" in result.fit["caveat"]


@pytest.mark.parametrize("budget", [5, 24, 200])
def test_it_spends_its_budget_and_admits_to_missing_bases(budget):
    result = search(1, strategy="tomography", max_acquisitions=budget)
    assert result.search.acquisitions == budget
    assert ("did not cover" in result.fit["caveat"]) == (budget < 9)


def test_repeats_cost_no_motion():
    once, often = (search(1, strategy="tomography", max_acquisitions=n) for n in (9, 72))
    assert often.search.motion_s == pytest.approx(once.search.motion_s)


@pytest.mark.parametrize("strategy", ["tomography", "guided"])
@pytest.mark.parametrize("pairs", [100, 2])
def test_rate_probes_and_retakes_within_the_budget_do_not_cost_the_counts(strategy, pairs):
    simulation = {"state": "lynn", "pair_rate_hz": 20}
    result = search(1, strategy=strategy, simulation=simulation, max_acquisitions=72, pairs=pairs)
    assert result.truth.s > 2.3
