import pytest

from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.esp import EspAxis
from tests.support.stages import PLATE, mounted, sent, wire


def test_the_emulator_answers_with_the_bytes_of_a_real_controller():
    with wire("ESP301", {"model": "ESP300"}) as port:
        port.write(b"VE?\r")
        assert port.readline() == b"ESP300 Version 3.08 09/09/02\r\n"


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


def test_a_speed_that_the_controller_refuses_is_an_error():
    with mounted("ESP301", prepared=False) as mount:
        keys = mount.stage.metadata | mount.emulation.addresses[PLATE] | {"speed_deg_s": 500}
        mount.stage.close()
        mount.stage = EspAxis(PLATE, **keys)
        with pytest.raises(InstrumentError, match="speed_deg_s"):
            mount.stage.prepare()


def test_a_target_beyond_the_controllers_limits_is_refused_before_it_is_sent():
    with mounted("ESP301") as mount, pytest.raises(InputError, match="-170° to 170°"):
        mount.stage.move_to(171)
