"""The default run: a bench that names only its devices."""

import numpy as np
import pytest

import labchsh
from labchsh.bench.problems import validated
from labchsh.running.start import dry_run
from tests.support.benches import PAPER
from tests.support.observers import Collector, stopped_run, substance
from tests.support.rough_tables import rough


def default(detectors=4, run=None, **simulation):
    keys = {"counter": {"detectors": detectors}, "simulation": rough(**simulation)}
    return validated(keys | ({"run": run} if run else {}))


def followed(bench, seed=1):
    seen = Collector()
    return labchsh.run(bench, simulate=True, seed=seed, observers=[seen]), seen


def shortfall(result):
    return result.truth.s_max - result.truth.s


@pytest.mark.parametrize(("detectors", "longest_s"), [(4, 420), (2, 780)])
def test_it_reaches_the_top_of_the_rough_table_in_minutes(detectors, longest_s):
    results = [dry_run(default(detectors), seed) for seed in range(3)]
    assert np.median([result.elapsed_s for result in results]) < longest_s
    for result in results:
        assert (result.strategy, result.verification.violated) == ("auto", True)
        assert shortfall(result) < 0.02
        assert result.warnings == []


def test_it_needs_no_zeros():
    bench = default()
    bench.simulation.alice.qwp.zero_error_deg, bench.simulation.bob.hwp.zero_error_deg = 52, -31
    assert shortfall(dry_run(bench, 1)) < 0.02


def test_cspsa_probes_both_arms_even_where_the_model_fits():
    result, seen = followed(default())
    probes = [gate for gate in seen.gates if gate.phase == "search" and "+" in gate.label]
    for arm in ("alice", "bob"):  # two settings, each also turned to one side
        assert len({getattr(gate, arm) for gate in probes}) >= 4
    assert result.fit["fits"]


@pytest.mark.parametrize(("detectors", "sides"), [(4, ["bob"]), (2, ["alice", "bob"])])
def test_a_plate_that_turns_against_its_dial_is_found_and_allowed_for(detectors, sides):
    bench = default(detectors)
    for side in sides:
        getattr(bench.simulation, side).hwp.reversed = True
    result, seen = followed(bench)
    (note,) = [event.message for event in seen.events if event.code == "direction_reversed"]
    assert [side for side in ("alice", "bob") if side in note] == sides
    assert (shortfall(result) < 0.02, result.verification.violated) == (True, True)


def test_cspsa_finishes_alone_where_no_model_fits():
    result, seen = followed(default(backlash_deg=4))
    assert "model_rejected" in [event.code for event in seen.events]
    assert (shortfall(result) < 0.05, result.fit["fits"]) == (True, False)


def test_a_budget_without_room_for_cspsa_is_kept_and_used():
    result = dry_run(default(run={"max_acquisitions": 24}), 1)
    assert 20 <= result.search.acquisitions <= 24
    assert result.verification.violated


@pytest.mark.parametrize("detectors", [4, 2])
def test_a_stop_in_any_of_its_steps_changes_nothing(tmp_path, detectors):
    database = tmp_path / "runs.db"
    _, seen = followed(default(detectors))
    probes = [gate.number for gate in seen.gates if gate.label.startswith("a") and gate.used]
    labchsh.run(default(detectors), simulate=True, seed=1, database=database)
    for run_id, after in enumerate((probes[0] - 1, probes[10], probes[15] + 1), start=2):
        stopped_run(default(detectors), database, after)
        labchsh.resume(run_id, database=database)
        assert substance(database, run_id) == substance(database, 1)


def test_a_strategys_keys_are_attributes_of_the_run_with_their_defaults():
    bench = default(run={"strategy": "cspsa"})
    assert (bench.run.iterations, bench.run.gains.b) == (75, 0.25)
    bench.run.gains.a, bench.run.iterations = 2, 3
    assert (bench.run.strategy_keys().gains.a, dry_run(bench, 1).search.iterations) == (2, 3)
    with pytest.raises(AttributeError):
        _ = bench.run.itrations


def test_an_unfinished_run_keeps_the_defaults_that_it_began_with_and_warns_of_no_edit(tmp_path):
    began = default(run=PAPER | {"iterations": 2})
    stopped_run(began, tmp_path / "runs.db", 5)
    result = labchsh.resume(1, database=tmp_path / "runs.db", bench=default())
    assert (result.strategy, result.search.iterations) == ("cspsa", 2)
