import pytest

from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.smc100 import Smc100
from tests.support.stages import PLATE, mounted, sent, wire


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


def test_a_speed_that_the_controller_refuses_is_an_error():
    with mounted("SMC100", prepared=False) as mount:
        keys = mount.stage.metadata | mount.emulation.addresses[PLATE] | {"speed_deg_s": 500}
        mount.stage.close()
        mount.stage = Smc100(PLATE, **keys)
        with pytest.raises(InstrumentError, match="speed_deg_s"):
            mount.stage.prepare()


def test_a_target_beyond_the_controllers_limits_is_refused_before_it_is_sent():
    with mounted("SMC100") as mount, pytest.raises(InputError, match="-170° to 170°"):
        mount.stage.move_to(171)
