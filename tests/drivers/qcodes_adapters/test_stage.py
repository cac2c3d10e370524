import contextlib
import sys

import numpy as np
import pytest
from qcodes.instrument import Instrument

from labchsh.errors import InputError, InstrumentError
from labchsh.plugin import DriverContext
from labchsh_drivers.qcodes_adapters.stage import QcodesStage
from tests.support import mylab


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "mylab", mylab)


@pytest.fixture
def axis():
    with contextlib.closing(mylab.Rotators("rotators", "COM3")) as rotators:
        yield rotators.axis1


def adapted(context=None, **keys):
    keys = {"instrument": "rotators", "parameter": "axis1.position"} | keys
    return contextlib.closing(QcodesStage("plate", context=context, **keys))


@pytest.mark.parametrize("keys", [{}, {"moving": "axis1.moving"}])
def test_a_setter_that_returns_at_once_is_awaited(axis, keys):
    axis.speed_deg_s = 500
    with adapted(units_per_deg=2.0, **keys) as stage:
        stage.prepare()
        assert stage.move_to(25) == 25
        assert axis.position() == 50
    assert Instrument.exist("rotators")


def test_a_reading_that_only_repeats_the_order_does_not_end_the_move(axis, as_real, monkeypatch):
    monkeypatch.setattr("labchsh_drivers.base.stage._QUICKEST_MOVE_S", 10)  # on a busy computer
    axis.speed_deg_s = 200
    axis.add_parameter("target", get_cmd=None, set_cmd=axis.position, initial_value=0)
    with adapted(parameter="axis1.target", speed_deg_s=200, acceleration_deg_s2=1e5) as stage:
        stage.move_to(40)
        assert axis.position() == 40


def test_a_stage_that_does_not_arrive_fails_in_time(axis):
    axis.speed_deg_s = 0
    with (
        adapted(speed_deg_s=1e4, acceleration_deg_s2=1e5, timeout_s=0.01) as stage,
        pytest.raises(InstrumentError, match=r"is at 0\.000° after .* to 5°"),
    ):
        stage.move_to(5)


def test_a_homed_flag_saves_homing_and_reveals_a_restart(axis):
    with adapted(home="axis1.home", homed="axis1.homed") as stage:
        stage.prepare()
        stage.prepare()
        assert axis.homings == 1
        axis.restart()
        with pytest.raises(InstrumentError, match="not homed"):
            stage.position_deg()


@pytest.mark.parametrize("missing", [None, np.nan, np.ma.masked, np.ma.masked_equal([0], 0), "?"])
@pytest.mark.parametrize("key", ["readback", "moving", "homed"])
def test_a_missing_reading_is_neither_zero_nor_false_nor_true(axis, key, missing):
    axis.add_parameter("odd", get_cmd=lambda: missing)
    with (
        pytest.raises(InstrumentError, match=f"Check the bench key {key}"),
        adapted(**{key: "axis1.odd"}) as stage,
    ):
        stage.position_deg()


@pytest.mark.parametrize("false", ["0", "False", np.False_, 0.0])
def test_a_flag_may_be_text(axis, false):
    axis.add_parameter("flag", get_cmd=lambda: false)
    with adapted(homed="axis1.flag") as stage, pytest.raises(InstrumentError, match="not homed"):
        stage.position_deg()


def test_a_lost_stage_that_cannot_be_homed_stays_out_of_the_run(axis):
    context = DriverContext()
    with adapted(context) as stage:
        stage.move_to(30)
        axis.restart()
        with pytest.raises(InstrumentError, match=r"left at 30\.000°"):
            stage.position_deg()
    with adapted(context) as stage, pytest.raises(InstrumentError, match="Home it yourself"):
        stage.prepare()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameter": "axis1.angle"}, "no parameter or method 'axis1.angle'.*axis1"),
        ({"instrument": "rotator"}, "no instrument named 'rotator' is open"),
        ({"instrument": "mylab.Missing"}, "cannot be imported"),
        ({"instrument": "mylab.WorkshopRotator"}, "no QCoDeS Instrument"),
        ({"speed": 3}, "speed: Extra"),
    ],
)
def test_wrong_keys_are_named(axis, keys, message):
    with pytest.raises(InputError, match=message):
        adapted(**keys)
    assert not Instrument.exist("plate")
