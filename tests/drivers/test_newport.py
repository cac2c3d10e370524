import pytest

from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.esp import EspAxis
from labchsh_drivers.smc100 import Smc100
from tests.support.stages import PLATE, mounted, sent, wire


def test_the_emulators_answer_with_the_bytes_of_real_controllers():
    with wire("ESP301", {"model": "ESP300"}) as port:
        port.write(b"VE?\r")
        assert port.readline() == b"ESP300 Version 3.08 09/09/02\r\n"
    with wire("SMC100", {"address": 1}) as port:
        port.write(b"1TS\r\n1PA5\r\n1TE\r\n1TE\r\n")
        assert [port.readline() for _ in range(3)] == [b"1TS00000A\r\n", b"1TEH\r\n", b"1TE@\r\n"]


def test_a_late_esp_reply_is_not_taken_for_the_next_one(tmp_path):
    with mounted("ESP301", wire_log=tmp_path / "wire") as mount:
        mount.stage.move_to(40)
        before = len(sent(tmp_path / "wire"))
        mount.inject("late", duration_s=0.45)
        assert mount.stage.position_deg() == 40
    assert sent(tmp_path / "wire")[before : before + 2] == [r"'2MD?\r'", r"'VE?\r'"]


def test_an_esp_gets_its_deceleration_with_its_acceleration():
    with mounted("ESP301") as mount:
        config = {"axis": 2, "speed_deg_s": 7, "acceleration_deg_s2": 33}
        mount.stage.close()
        mount.stage = EspAxis(PLATE, mount.emulation.addresses[PLATE]["resource"], **config)
        mount.stage.prepare()
        settings = mount.device.channels[2].settings
        assert (settings["VA"], settings["AC"], settings["AG"]) == (7, 33, 33)


def test_an_esp_may_echo():
    with mounted("ESP301", echoes=True) as mount:
        assert mount.stage.move_to(-20) == -20


def test_an_esp_that_refuses_to_home_is_not_homed_though_it_reads_zero():
    with mounted("ESP301", prepared=False) as mount:
        mount.inject("busy", duration_s=0.01)
        with pytest.raises(InstrumentError, match="220: homing aborted"):
            mount.stage.prepare()


def test_an_esp_axis_must_have_a_stage_that_turns_in_degrees():
    with pytest.raises(InstrumentError, match="not in degrees"), mounted("ESP301", units=2):
        pass
    with mounted("ESP301", prepared=False) as mount:
        resource = mount.emulation.addresses[PLATE]["resource"]
        with pytest.raises(InstrumentError, match="axis 3: has no stage"):
            EspAxis("other", resource, axis=3)


@pytest.mark.parametrize(("model", "kind"), [("ESP301", EspAxis), ("SMC100", Smc100)])
def test_a_speed_that_the_controller_refuses_is_an_error(model, kind):
    with mounted(model, prepared=False) as mount:
        keys = mount.stage.metadata | mount.emulation.addresses[PLATE] | {"speed_deg_s": 500}
        mount.stage.close()
        mount.stage = kind(PLATE, **keys)
        with pytest.raises(InstrumentError, match="speed_deg_s"):
            mount.stage.prepare()


@pytest.mark.parametrize("model", ["ESP301", "SMC100"])
def test_a_target_beyond_the_controllers_limits_is_refused_before_it_is_sent(model):
    with mounted(model) as mount, pytest.raises(InputError, match="-170° to 170°"):
        mount.stage.move_to(171)


def test_a_falsely_idle_smc100_is_awaited_even_for_a_step_within_the_tolerance():
    with mounted("SMC100", stale_reports=2, keys={"timeout_s": 2.0}) as mount:
        mount.slow_down(200)
        assert mount.stage.move_to(20) == 20
        assert not mount.is_moving
        mount.slow_down(0.2)
        assert mount.stage.move_to(20.04) == pytest.approx(20.04, abs=0.021)


def test_an_smc100_is_restarted_to_home_again_and_its_flash_is_left_alone(tmp_path):
    with mounted("SMC100", wire_log=tmp_path / "wire", terse=True) as mount:
        mount.stage.move_to(20)
        mount.stage.prepare()
        assert mount.plate_deg == 20
        mount.stage.home()
        assert mount.plate_deg == 0
    orders = [command[3:5] for command in sent(tmp_path / "wire")]
    assert [order for order in orders if order in ("OR", "RS", "PW")] == ["OR", "RS", "OR"]


def test_a_linear_stage_on_an_smc100_is_refused():
    with pytest.raises(InstrumentError, match="linear stage"), mounted("SMC100", stage="LTA-HS"):
        pass
