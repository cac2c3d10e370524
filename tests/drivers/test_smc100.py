import time

import pytest

from labchsh.errors import InputError, InstrumentError, LabchshWarning
from tests.support.stages import mounted, refused, sent, wire

HURRIED = {"timeout_s": 0.05}


def orders(wire_log, *wanted):
    found = [command.lstrip("'0123456789")[:2] for command in sent(wire_log)]
    return [order for order in found if order in wanted]


def test_the_emulator_answers_with_the_bytes_of_a_real_controller():
    with wire("SMC100", {"address": 1}) as port:
        port.write(b"1TS\r\n1PA5\r\n1TE\r\n1TE\r\n")
        assert [port.readline() for _ in range(3)] == [b"1TS00000A\r\n", b"1TEH\r\n", b"1TE@\r\n"]


def test_a_falsely_idle_smc100_is_awaited_even_for_a_step_within_the_tolerance():
    with mounted("SMC100", stale_reports=2, keys={"timeout_s": 2.0}) as mount:
        mount.slow_down(200)
        assert mount.stage.move_to(20) == 20
        assert not mount.is_moving
        mount.slow_down(0.2)
        assert mount.stage.move_to(20.04) == pytest.approx(20.04, abs=0.021)


def test_an_smc100_is_restarted_to_home_again_and_its_flash_is_left_alone(tmp_path):
    with mounted("SMC100", keys=HURRIED, wire_log=tmp_path / "wire", terse=True) as mount:
        mount.stage.move_to(20)
        mount.stage.prepare()
        assert mount.plate_deg == 20
        mount.stage.home()
        assert mount.plate_deg == 0
    assert orders(tmp_path / "wire", "OR", "RS", "PW") == ["OR", "RS", "OR"]


def test_the_emulator_takes_as_long_as_the_manual_says():
    with mounted("SMC100", speed=1, prepared=False) as mount:
        start_s = time.monotonic()
        mount.stage.stop()
        assert time.monotonic() - start_s >= 0.016


@pytest.mark.parametrize("terse", [False, True])
def test_homing_that_would_find_no_reference_is_refused(terse):
    refused("SMC100", "HT1.*calibrate", keys=HURRIED, home_type=1, terse=terse)


def test_a_controller_that_does_not_tell_how_it_homes_works_with_a_warning():
    with (
        pytest.warns(LabchshWarning, match="HT1"),
        mounted("CONEX-CC", keys=HURRIED, lacks=("HT", "ZT")) as mount,
    ):
        assert mount.stage.move_to(20) == 20


@pytest.mark.parametrize("terse", [False, True])
def test_the_limits_are_known_before_homing(terse):
    with mounted("SMC100", keys=HURRIED, prepared=False, terse=terse) as mount:
        assert mount.stage.travel_deg == (-170, 170)


def test_a_piezo_that_times_out_on_target_is_enabled_again_and_not_rebooted(tmp_path):
    with mounted("CONEX-AGP", wire_log=tmp_path / "wire", times_out_every=2) as mount:
        for target_deg in (10, 20, 30, 40):
            assert mount.stage.move_to(target_deg) == mount.stage.position_deg() == target_deg
        mount.stage.link.write(b"1MM0\r\n")
        mount.stage.prepare()
        assert mount.plate_deg == 40
    assert orders(tmp_path / "wire", "OR", "RS", "MM") == ["OR", "MM", "MM", "MM", "MM"]


def test_a_conex_may_end_its_replies_with_a_carriage_return_alone():
    with mounted("CONEX-CC", ending="\r") as mount:
        assert mount.stage.move_to(20) == 20


def test_a_needless_stop_is_not_taken_for_the_reason_of_a_lost_move():
    with mounted("CONEX-CC") as mount:
        mount.stage.stop()
        start = mount.stage._start_move
        mount.stage._start_move = lambda _: setattr(mount.stage, "_start_move", start)
        assert mount.stage.move_to(20) == 20


def test_a_linear_stage_on_an_smc100_is_refused():
    refused("SMC100", "linear stage", stage="LTA-HS")


def test_a_speed_that_the_controller_refuses_is_an_error():
    with mounted("SMC100", prepared=False) as mount:
        mount.reconnect(speed_deg_s=500)
        with pytest.raises(InstrumentError, match="speed_deg_s"):
            mount.stage.prepare()


def test_a_target_beyond_the_controllers_limits_is_refused_before_it_is_sent():
    with mounted("SMC100") as mount, pytest.raises(InputError, match="-170° to 170°"):
        mount.stage.move_to(171)
