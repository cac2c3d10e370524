"""The simulated table against closed forms."""

import numpy as np
import pytest

import labchsh
from labchsh.physics.chsh import correlation_matrix, horodecki_maximum
from labchsh.physics.states import bell_state, werner_state
from labchsh.physics.statistics import correlation
from labchsh.running.source_state import source_state
from labchsh_simulators.optical_table.rig import SimulatedRig
from tests.support.benches import HH, bench

LINEAR = {"order": ["hwp"]}
BRIGHT = {"pair_rate_hz": 1e7}


def rig_for(state, arms=LINEAR, **simulation):
    keys, rng = bench(state, simulation=BRIGHT | simulation, arms=arms), np.random.default_rng(1)
    return SimulatedRig(keys, source_state(keys, rng), rng)


def shares(rig, **dials):
    rig.move(dials)
    return np.array(rig.count(1.0).coincidences) / 1e7


@pytest.mark.parametrize(("alice", "bob"), [(0, 0), (10, 35), (-20, 11.25)])
def test_a_singlet_behind_half_wave_plates_gives_the_cosine_law(alice, bob):
    measured = correlation(shares(rig_for("singlet"), alice_hwp=alice, bob_hwp=bob))
    assert measured == pytest.approx(-np.cos(np.radians(4 * (alice - bob))), abs=2e-3)


def test_the_plate_angle_follows_zero_direction_and_hidden_error():
    arms = LINEAR | {"hwp": {"zero_deg": 10.0, "direction": -1}}
    rig = rig_for(HH, arms, alice={"hwp": {"zero_error_deg": 4.0}})
    malus = np.cos(np.radians(2 * (-(30 - 10) + 4))) ** 2
    assert shares(rig, alice_hwp=30, bob_hwp=10)[0] == pytest.approx(malus, abs=2e-3)


def test_a_retardance_error_spoils_the_extinction():
    rig = rig_for(HH, alice={"hwp": {"retardance_error_waves": 0.05}})
    assert shares(rig, alice_hwp=45)[0] == pytest.approx(np.sin(np.pi * 0.05) ** 2, rel=0.02)


def test_efficiency_and_leakage_scale_the_ports():
    rig = rig_for(HH, alice={"efficiency": [0.8, 0.5], "leakage": 0.1})
    assert shares(rig) == pytest.approx([0.9 * 0.8, 0, 0.1 * 0.5, 0], abs=2e-3)


def test_accidentals_are_the_product_of_the_singles_and_the_window():
    dark = {"dark_hz": 1e6}
    counts = rig_for(HH, pair_rate_hz=0, window_ns=10, alice=dark, bob=dark).count(1.0)
    assert counts.singles == pytest.approx([1e6] * 4, rel=0.01)
    assert counts.coincidences == pytest.approx([1e4] * 4, rel=0.05)


def test_counts_are_poisson():
    rig = rig_for("phi+", pair_rate_hz=100, alice={"heralding": 0.1})
    gates = [rig.count(1.0) for _ in range(2000)]
    for values, mean in [
        ([gate.coincidences[0] for gate in gates], 50),
        ([gate.singles[0] for gate in gates], 500),
    ]:
        assert np.mean(values) == pytest.approx(mean, rel=0.02)
        assert np.var(values) == pytest.approx(mean, rel=0.12)


def test_backlash_depends_on_the_side_of_approach_and_is_hidden_from_the_dial():
    rig = rig_for(HH, backlash_deg=2.0)
    from_below = shares(rig, alice_hwp=22.5)[0]
    rig.move({"alice_hwp": 40})
    assert rig.move({"alice_hwp": 22.5}) == {"alice_hwp": 22.5}
    expected = np.cos(np.radians([2 * 21.5, 2 * 23.5])) ** 2
    assert [from_below, shares(rig)[0]] == pytest.approx(expected, abs=2e-3)


def test_repeatability_scatters_the_plate():
    rig, seen = rig_for(HH, repeatability_deg=0.5), []
    for _ in range(300):
        rig.move({"alice_hwp": 0})
        seen.append(np.degrees(np.arccos(np.sqrt(shares(rig, alice_hwp=22.5)[0]))) / 2)
    assert np.std(seen) == pytest.approx(0.5, rel=0.15)


def test_rate_and_polarization_drift():
    rig = rig_for("phi+", rate_drift=0.2, rate_drift_period_s=14_400, polarization_drift_deg_h=180)
    rig.clock.sleep(3600)
    drifted = shares(rig)
    assert drifted.sum() == pytest.approx(1.2, abs=3e-3)
    assert correlation(drifted) == pytest.approx(0, abs=3e-3)


def test_stages_on_separate_ports_move_at_once_on_the_virtual_clock():
    rig = rig_for(HH, stage_speed_deg_s=10, stage_acceleration_deg_s2=20)
    rig.move({"alice_hwp": 90, "bob_hwp": 45})
    assert rig.clock.now_s() == pytest.approx(90 / 10 + 10 / 20)


@pytest.mark.parametrize(
    ("state", "s_max"),
    [
        ("Psi+", 8**0.5),
        ({"werner": 0.9}, 0.9 * 8**0.5),
        ({"schmidt": 0.2}, 2 * (1 + 4 * 0.2 * 0.8) ** 0.5),
        ({"concurrence": 0.5}, 2 * 1.25**0.5),
    ],
)
def test_each_state_form_has_the_maximum_of_its_formula(state, s_max):
    rho = source_state(bench(state), np.random.default_rng(1))
    assert horodecki_maximum(correlation_matrix(rho)) == pytest.approx(s_max)


def test_a_density_matrix_is_read_beside_the_bench_file(tmp_path):
    np.save(tmp_path / "rho.npy", werner_state(0.8))
    (tmp_path / "bench.toml").write_text('simulation.state = {density_matrix = "rho.npy"}')
    rho = source_state(labchsh.load_bench(tmp_path / "bench.toml"), np.random.default_rng(1))
    assert rho == pytest.approx(werner_state(0.8))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (2 * bell_state("phi+"), "trace"),
        (np.array([{}]), "not a numeric"),
        (["x"], "not a density"),
    ],
)
def test_a_bad_matrix_file_is_refused(tmp_path, content, complaint):
    np.save(tmp_path / "rho.npy", content)
    with pytest.raises(labchsh.InputError, match=complaint):
        labchsh.run(bench({"density_matrix": str(tmp_path / "rho.npy")}), simulate=True)


def test_the_pump_flickers_by_the_stated_share_and_both_arms_see_the_same():
    rig = rig_for("phi+", rate_noise=0.05, alice={"heralding": 0.1}, bob={"heralding": 0.1})
    gates = [rig.count(1.0) for _ in range(2000)]
    pairs = np.array([sum(gate.coincidences) for gate in gates]) / 1e7
    assert (pairs.mean(), pairs.std()) == pytest.approx((1, 0.05), abs=0.004)
    assert [sum(gate.singles) / 2e8 for gate in gates] == pytest.approx(pairs, rel=2e-3)


def test_dead_time_follows_the_law_of_a_non_paralysable_detector():
    counts = rig_for(HH, alice={"dead_time_ns": 100}, bob={"dead_time_ns": 25}).count(1.0)
    assert counts.singles == pytest.approx([1e7 / 2, 0, 1e7 / 1.25, 0], rel=2e-3)
    assert counts.coincidences[0] == pytest.approx(1e7 / 2 / 1.25, rel=2e-3)


def test_a_stuck_plate_reports_arrival_and_stays():
    rig = rig_for(HH, alice={"hwp": {"stuck_deg": 15}})
    assert rig.move({"alice_hwp": 45}) == {"alice_hwp": 45}
    assert shares(rig) == pytest.approx([0.75, 0, 0.25, 0], abs=2e-3)


def test_a_reversed_plate_turns_against_its_dial():
    rig = rig_for("phi+", alice={"hwp": {"reversed": True}})
    measured = correlation(shares(rig, alice_hwp=10, bob_hwp=5))
    assert measured == pytest.approx(np.cos(np.radians(4 * 15)), abs=2e-3)


def test_exchanged_cables_exchange_the_ports_with_their_efficiencies():
    rig = rig_for(HH, alice={"exchanged_ports": True, "efficiency": [0.8, 0.5]})
    assert shares(rig) == pytest.approx([0, 0, 0.8, 0], abs=2e-3)


def test_the_true_order_decides_what_passes():
    # These dials select D with the quarter-wave plate first, and a circular state with it last.
    dials = {"alice_qwp": 45, "alice_hwp": 22.5, "bob_qwp": 45, "bob_hwp": 22.5}
    other_way = rig_for("phi+", {}, alice={"order": ["hwp", "qwp"]})
    assert correlation(shares(rig_for("phi+", {}), **dials)) == pytest.approx(1, abs=2e-3)
    assert correlation(shares(other_way, **dials)) == pytest.approx(0, abs=2e-3)


def test_a_true_order_with_other_plates_is_refused():
    with pytest.raises(labchsh.LabchshError, match=r"simulation\.bob\.order.* same plates"):
        bench(simulation={"bob": {"order": ["hwp"]}})


@pytest.mark.parametrize("exchanged", [["alice.hwp", "Bob.HWP"], ["bob", "alice"]])
def test_exchanged_stages_turn_each_others_plates(exchanged):
    rig = rig_for(HH, exchanged_stages=exchanged)
    assert shares(rig, alice_hwp=15, bob_hwp=0) == pytest.approx([0.75, 0.25, 0, 0], abs=2e-3)


def test_the_true_s_is_that_through_exchanged_stages():
    angles = {"a": 0, "a_prime": 22.5, "b": 11.25, "b_prime": -11.25}
    settings = {name: {"hwp_deg": angle} for name, angle in angles.items()}
    error = {"hwp": {"zero_error_deg": 5}}
    exchanged = rig_for("phi+", exchanged_stages=["alice", "bob"], alice=error)
    assert exchanged.truth(settings).s == pytest.approx(
        rig_for("phi+", bob=error).truth(settings).s
    )


def test_detectors_of_one_arm_give_only_accidentals():
    rig = rig_for("phi+", cables=["a+", "b+", "a-", "b-"], window_ns=2)
    accidentals = 5e6**2 * 2e-9 / 1e7
    assert shares(rig) == pytest.approx([accidentals] * 4, rel=0.1)
    assert shares(rig, alice_hwp=45) - accidentals == pytest.approx([0, 0.5, 0.5, 0], abs=2e-3)


def test_an_empty_input_and_coincidence_counters_in_another_order():
    cabled = {"cables": ["a+", "none", "b+", "b-"], "coincidence_order": ["++", "-+", "+-", "--"]}
    rig = rig_for(HH, **cabled)
    assert shares(rig, alice_hwp=15, bob_hwp=45) == pytest.approx([0, 0, 0.75, 0], abs=2e-3)
    assert rig.count(1).singles[1] == 0


@pytest.mark.parametrize(("delay_ns", "pairs"), [(0.9, 0.5), (1.1, 0)])
def test_a_delay_beyond_half_the_window_leaves_accidentals(delay_ns, pairs):
    rig = rig_for("phi+", window_ns=2, bob={"delays_ns": [delay_ns, 0]})
    assert shares(rig) == pytest.approx(np.array([pairs, 0, 0, 0.5]) + 0.005, abs=2e-3)


@pytest.mark.parametrize(("keys", "due"), [({"gate_error_s": -0.2}, 0.8), ({"fixed_gate_s": 2}, 2)])
def test_a_gate_counts_for_another_time_than_it_reports(keys, due):
    counts = rig_for(HH, singles=False, **keys).count(1.0)
    assert (counts.gate_s, counts.singles) == (1.0, None)
    assert counts.coincidences[0] == pytest.approx(due * 1e7, rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"exchanged_stages": ["alice.qwp", "bob.hwp"]}, "two of alice.hwp, bob.hwp"),
        ({"exchanged_stages": ["bob.hwp", "bob.hwp"]}, "exchanged_stages: must name two"),
        ({"exchanged_stages": ["bob.hwp"]}, "exchanged_stages: must name two"),
        ({"cables": ["a+", "a+", "b+", "b-"]}, "a detector has one cable"),
    ],
)
def test_impossible_wiring_is_refused(keys, said):
    with pytest.raises(labchsh.InputError, match=said):
        bench(simulation=keys, arms=LINEAR)
