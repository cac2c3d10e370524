import sys

import numpy as np
import pytest

from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.swabian import TimeTagger
from tests.support.counters import Case, table_with

CASE = Case("swabian", 2)


def test_settings_reach_the_tagger_in_picoseconds_and_volts():
    """Its window excludes the edge, and ours includes it."""
    keys = {"window_ns": 0.5, "delays_ns": [0, -12.3], "thresholds_v": [0.8, -0.4]}
    with table_with(CASE) as table:
        with table.connect(**keys) as counter:
            tagger = table.library.tagger
            assert (tagger.window_ps, tagger.delays) == (501, {1: 0, 2: -12300})
            assert tagger.levels == {1: 0.8, 2: -0.4}
            counter.window_ns(2)
            assert tagger.window_ps == 2001
        assert not table.library.is_open


@pytest.mark.parametrize(("range_v", "volts", "held"), [((-1, 1), 1.5, 1), ((0, 2.5), -0.4, 0)])
def test_a_threshold_beyond_the_models_range_is_refused(range_v, volts, held):
    with table_with(CASE) as table:
        table.library.tagger.range_v = range_v
        with pytest.raises(InputError, match=f"takes {held} V in place of {volts} V"):
            table.connect(thresholds_v=[0.5, volts])


@pytest.mark.parametrize(("given", "held"), [(None, [0.5, 0.5]), ([0.1234, -0.4], [0.123, -0.4])])
def test_the_thresholds_in_force_are_recorded(given, held):
    with table_with(CASE) as table, table.connect(thresholds_v=given) as counter:
        assert counter.snapshot()["metadata"]["thresholds_in_force_v"] == held


def test_an_echo_within_the_window_makes_no_second_pair():
    with table_with(CASE) as table, table.connect(window_ns=5) as counter:
        table.library.tagger.echo_ps = 4000
        table.check(counter.count(0.1))


def test_the_first_bin_of_the_later_half_is_centred_on_zero():
    with table_with(CASE, rate_hz=5000) as table, table.connect(delays_ns=[3, 0]) as counter:
        (heights,) = counter.histograms(0.1, 10_000, 8).heights
    assert np.argmax(heights) == 4  # the peak at −3 ns lies within ±5 ns


def test_an_older_installation_is_used_as_it_is(monkeypatch):
    with table_with(CASE) as table, monkeypatch.context() as patch:
        patch.setitem(sys.modules, "Swabian.TimeTagger", None)
        patch.setitem(sys.modules, "TimeTagger", table.library)
        with table.connect() as counter:
            table.check(counter.count(0.1))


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
    with pytest.raises(InstrumentError, match=r"pip install Swabian-TimeTagger.*USB driver"):
        TimeTagger("counter")
