"""Motion planning: less time, the same measurements."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labchsh
from labchsh.analysers.wave_plates import analysers
from labchsh.bench.driver_keys import StageProfile
from labchsh.bench.problems import validated
from labchsh.decisions import Probe, Setting
from labchsh.motion.ordering import quickest_order
from labchsh.motion.planner import Planner
from labchsh.motion.times import PLATES, MotionModel, move_time_s
from labchsh.physics.qubits import bloch_from_ket, haar_kets, linear_polarization
from labchsh.running.observer import Observer
from labchsh.running.start import dry_run
from labchsh.strategies.base import chsh_probes, named_settings

seeds = st.integers(0, 2**32 - 1)
orders = st.sampled_from([["qwp", "hwp"], ["hwp", "qwp"]])
LINEAR = {side: {"order": ["hwp"]} for side in ("alice", "bob")}


def make_planner(keys=None, detectors=4, plan_motion=True):
    bench = validated(keys or {})
    arms = analysers(bench, bench.profiles())
    return Planner(arms, bench.profiles(), detectors, plan_motion), arms


def draw_iteration(rng, may_change_branch=False):
    kets, shift = haar_kets(rng, (4,)), 0.1 * haar_kets(rng, (4,))
    best, plus, minus = (named_settings(bloch_from_ket(kets + k * shift)) for k in (0, 1, -1))
    probes = chsh_probes(plus, "+", may_change_branch) + chsh_probes(minus, "-", may_change_branch)
    return best, probes


def path_time_s(times_s, order):
    return sum(times_s[step] for step in itertools.pairwise([0, *order]))


@given(seeds, orders, st.sampled_from([2, 4]), st.sampled_from([(0, 359), (10, 200), (-360, 360)]))
def test_every_probe_is_measured_once_as_asked_and_within_travel(seed, order, detectors, travel):
    plate = {"min_deg": travel[0], "max_deg": travel[1], "zero_deg": 31, "direction": -1}
    arm = {"order": order, "qwp": plate, "hwp": plate}
    planner, arms = make_planner({"alice": arm, "bob": arm}, detectors)
    best, probes = draw_iteration(np.random.default_rng(seed), may_change_branch=True)
    planner.follow(best)
    plan = planner.plan(probes)
    assert sorted(index for index, _ in plan) == list(range(8))
    for index, group in plan:
        assert len({(gate.swap_alice, gate.swap_bob) for gate in group}) == (4 // detectors) ** 2
        for gate in group:
            assert travel[0] <= min(gate.dials) <= max(gate.dials) <= travel[1]
            alice = np.multiply(arms[0].transmitted(gate.dials[:2]), 1 - 2 * gate.swap_alice)
            bob = np.multiply(arms[1].transmitted(gate.dials[2:]), 1 - 2 * gate.swap_bob)
            assert alice == pytest.approx(probes[index].alice.bloch, abs=1e-6)
            assert bob == pytest.approx(probes[index].bob.bloch, abs=1e-6)


@given(seeds)
def test_a_steady_drift_cancels_between_the_plus_and_minus_probes(seed):
    planner, _ = make_planner()
    best, probes = draw_iteration(np.random.default_rng(seed))
    planner.follow(best)
    turn = np.argsort([index for index, _ in planner.plan(probes)])
    assert sorted(turn[:4] - turn[4:]) == [-1, -1, 1, 1]


@given(seeds, orders, st.booleans())
def test_probes_and_verification_share_a_branch(seed, order, may_change_branch):
    """Other branches lie 90° away on one plate or both."""
    planner, _ = make_planner({"alice": {"order": order}})
    best, probes = draw_iteration(np.random.default_rng(seed), may_change_branch)
    before = planner.follow(best)
    plan = planner.plan(probes)
    after = {setting.name: setting.dials for setting in planner.follow(best)}
    assert may_change_branch or all(after[s.name] == pytest.approx(s.dials) for s in before)
    for _, (gate,) in plan:
        if abs(gate.probe.alice.bloch[1]) < 0.8:  # at the poles the branches meet
            apart = np.subtract(gate.dials[:2], after[gate.probe.alice.name])
            assert np.abs((apart + 90) % 180 - 90).max() < 20


def test_unplanned_probes_take_principal_angles_in_the_order_asked():
    planner, arms = make_planner(plan_motion=False)
    best, probes = draw_iteration(np.random.default_rng(1), may_change_branch=True)
    planner.follow(best)
    for asked, (index, (gate,)) in enumerate(planner.plan(probes)):
        assert index == asked
        assert gate.dials[:2] == arms[0].solutions(probes[index].alice.bloch)[0]


def test_the_order_minds_a_travel_limit():
    """From 0°, a dial at 170° is only 10° away, unless the stage cannot turn below 0°."""
    still = Setting(linear_polarization(0), dials=(0.0, 0.0))
    probes = [Probe(Setting(still.bloch, dials=(0.0, dial)), still, "") for dial in (170.0, 40.0)]
    limited = {**LINEAR, "alice": {"order": ["hwp"], "hwp": {"min_deg": 0, "max_deg": 359}}}
    for keys, dials in ((LINEAR, [-10, 40]), (limited, [40, 170])):
        assert [gate.dials[1] for _, (gate,) in make_planner(keys)[0].plan(probes)] == dials


@given(seeds, st.integers(1, 12))
def test_no_reversed_stretch_improves_an_order(seed, count):
    times_s = np.random.default_rng(seed).uniform(0, 1, (count + 1, count + 1))
    order = quickest_order(times_s)
    assert sorted(order) == list(range(1, count + 1))
    for first, last in itertools.combinations(range(count), 2):
        other = order[:first] + order[first : last + 1][::-1] + order[last + 1 :]
        assert path_time_s(times_s, order) <= path_time_s(times_s, other) + 1e-4


def test_stages_on_a_bus_move_in_turn_and_backlash_costs_only_downwards():
    stage = StageProfile(overshoot_deg=1.0, overhead_s=0.1)
    steps_deg = np.array([20.0, -20.0, 0.0, 0.0])
    up_s, down_s = 0.1 + 2.5, 0.1 + 2.6 + 2 * math.sqrt(1 / 20)
    assert move_time_s(stage, -20.0) == pytest.approx(down_s)
    assert MotionModel(dict.fromkeys(PLATES, stage)).time_s(steps_deg) == pytest.approx(down_s)
    shared = dict.fromkeys(PLATES, stage.model_copy(update={"bus": "one"}))
    assert MotionModel(shared).time_s(steps_deg) == pytest.approx(up_s + down_s)


def test_planning_saves_most_of_cspsas_motion():
    def motion_s(plan_motion):
        bench = validated({"run": {"plan_motion": plan_motion}, "simulation": {"state": "haar"}})
        return sum(dry_run(bench, seed, verify=False).search.motion_s for seed in range(5))

    assert motion_s(False) > 2.4 * motion_s(True)


def test_two_detectors_never_swap_back_between_probes_for_nothing():
    class Gates(Observer, list):
        def acquired(self, acquisition):
            self.append(acquisition)

    gates = Gates()
    bench = validated({"counter": {"detectors": 2}, "run": {"strategy": "tomography"}})
    labchsh.run(bench, simulate=True, seed=1, observers=[gates])
    search = [gate for gate in gates if gate.phase == "search"]
    repeats = [b for a, b in zip(search[3::4], search[4::4], strict=False) if a.label == b.label]
    assert len(repeats) > 50
    assert sum(gate.motion_s > 0 for gate in repeats) <= 1
