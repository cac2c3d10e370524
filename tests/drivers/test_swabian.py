import sys

import pytest

from labchsh.errors import InstrumentError
from labchsh_drivers.swabian import TimeTagger
from tests.support.counters import Case, table_with

CASE = Case("swabian", 2)


def test_settings_reach_the_tagger_in_picoseconds_and_volts():
    keys = {"window_ns": 0.5, "delays_ns": [0, -12.3], "thresholds_v": [0.8, -0.4]}
    with table_with(CASE) as table:
        with table.connect(**keys) as counter:
            tagger = table.library.tagger
            assert (tagger.window_ps, tagger.delays) == (500, {1: 0, 2: -12300})
            assert tagger.levels == {1: 0.8, 2: -0.4}
            counter.window_ns(2)
            assert tagger.window_ps == 2000
        assert not table.library.is_open


@pytest.mark.parametrize(
    ("fault", "value", "message"),
    [
        ("overflows_per_gate", 1, "dropped tags"),
        ("queue_stuck", True, "queue of tags"),
        ("unplugged", True, "USB error"),
        ("captured_share", 0.9, "counted for 0.09 s"),
    ],
)
def test_a_spoilt_gate_is_an_error(fault, value, message):
    with table_with(CASE) as table, table.connect() as counter:
        setattr(table.library.tagger, fault, value)
        with pytest.raises(InstrumentError, match=message):
            counter.count(0.1)


@pytest.mark.parametrize("survive", [False, True])
def test_totals_may_run_from_the_last_clear_or_from_the_start(survive):
    with table_with(CASE) as table:
        table.library.tagger.totals_survive_clear = survive
        with table.connect() as counter:
            table.check(counter.count(0.2))
            table.check(counter.count(0.1))


def test_an_overflow_before_the_gate_does_no_harm():
    with table_with(CASE) as table, table.connect() as counter:
        table.library.tagger.overflows = 3
        table.check(counter.count(0.1))


@pytest.mark.parametrize(
    ("keys", "message"), [({"serial": "9"}, "key serial"), ({"channels": [1, 9]}, "no input 9")]
)
def test_a_failed_connection_frees_the_tagger(keys, message):
    with table_with(CASE) as table:
        with pytest.raises(InstrumentError, match=message):
            table.connect(**keys)
        assert not table.library.is_open


def test_without_the_vendors_package_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "Swabian.TimeTagger", None)
    with pytest.raises(InstrumentError, match="pip install Swabian-TimeTagger"):
        TimeTagger("counter")
