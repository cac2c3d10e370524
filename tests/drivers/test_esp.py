import pytest

from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.esp import EspAxis
from tests.support.stages import PLATE, TIMEOUT_S, mounted, refused, sent, wire


def test_the_emulator_answers_with_the_bytes_of_a_real_controller():
    with wire("ESP301", {"model": "ESP300"}) as port:
        port.write(b"VE?\r")
        assert port.readline() == b"ESP300 Version 3.08 09/09/02\r\n"


def test_a_late_esp_reply_is_not_taken_for_the_next_one(tmp_path):
    with mounted("ESP301", wire_log=tmp_path / "wire") as mount:
        mount.stage.move_to(40)
        before = len(sent(tmp_path / "wire"))
        mount.inject("late", duration_s=1.5 * TIMEOUT_S)
        assert mount.stage.position_deg() == 40
    assert sent(tmp_path / "wire")[before : before + 2] == [r"'2MD?\r'", r"'VE?\r'"]


def test_an_esp_gets_its_deceleration_with_its_acceleration():
    with mounted("ESP301") as mount:
        mount.reconnect(speed_deg_s=7, acceleration_deg_s2=33)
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
    refused("ESP301", "not in degrees", units=2)
    with mounted("ESP301", prepared=False) as mount:
        resource = mount.emulation.addresses[PLATE]["resource"]
        with pytest.raises(InstrumentError, match="axis 3: has no stage"):
            EspAxis("other", resource, axis=3, timeout_s=0.03)


def test_a_stage_with_no_id_chip_is_used_if_it_turns_in_degrees():
    with mounted("ESP301", has_id_chip=False) as mount:
        assert mount.stage.move_to(20) == 20
        assert mount.stage.get_idn()["model"] == "ESP301 with an unnamed stage"
    refused("ESP301", "has no stage", has_id_chip=False, units=2)


def test_homing_that_would_find_no_reference_is_refused_until_the_bench_names_a_mode():
    refused("ESP301", "OM0.*home_mode", home_mode=0)
    with mounted("ESP301", keys={"home_mode": 2}, home_mode=0) as mount:
        mount.stage.move_to(30)
        mount.inject("power_cycle")
        mount.recover()
        assert mount.stage.move_to(30) == mount.plate_deg == 30


def test_the_silence_of_an_esp300_after_a_limit_is_waited_out_and_the_limit_named():
    # As on the real one, the silence outlasts three times timeout_s.
    with mounted("ESP300", prepared=False, home_mode=4, switch_deg=100, silence_s=200) as mount:
        mount.hurry(0.04)
        mount.stage.prepare()
        with pytest.raises(InstrumentError, match="104: positive limit switch"):
            mount.stage.move_to(120)


def test_only_a_controller_that_has_never_answered_has_its_baud_rate_doubted(monkeypatch):
    monkeypatch.setattr("labchsh_drivers.esp.driver._LONGEST_SILENCE_S", 0.03)
    with mounted("ESP300") as mount:
        mount.hurry()
        mount.inject("silence", times=99)
        with pytest.raises(InstrumentError, match="has stopped answering") as failure:
            mount.stage.position_deg()
        assert "baud" not in str(failure.value)
        with pytest.raises(InstrumentError, match="baud_rate"):
            mount.reconnect(timeout_s=0.03)


@pytest.mark.parametrize("resource", ["ASRLCOM3::INSTR", "asrlcom3", "COM3", "ASRL3::INSTR"])
def test_a_com_port_is_found_on_windows_however_it_is_written(resource, monkeypatch):
    def open_port(name, **_):
        raise OSError(f"<{name}>")

    monkeypatch.setattr("pyvisa_py.serial.IS_WIN", True)
    monkeypatch.setattr("serial.serial_for_url", open_port)
    with pytest.raises(InstrumentError, match="<COM3>"):
        EspAxis("plate", resource)


def test_gpib_without_a_library_points_to_the_vendors_visa(monkeypatch):
    def unavailable(*_, **__):
        raise ValueError(
            "Please install linux-gpib (Linux) or gpib-ctypes.\nNo module named 'gpib'"
        )

    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", unavailable)
    with pytest.raises(InstrumentError, match=r'gpib-ctypes.*visa_library = "@ivi"'):
        EspAxis("plate", "GPIB0::1::INSTR")


def test_a_speed_that_the_controller_refuses_is_an_error():
    with mounted("ESP301", prepared=False) as mount:
        mount.reconnect(speed_deg_s=500)
        with pytest.raises(InstrumentError, match="speed_deg_s"):
            mount.stage.prepare()


def test_a_target_beyond_the_controllers_limits_is_refused_before_it_is_sent():
    with mounted("ESP301") as mount, pytest.raises(InputError, match="-170° to 170°"):
        mount.stage.move_to(171)
