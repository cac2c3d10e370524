import itertools
from types import SimpleNamespace

import pytest

from labchsh.errors import InstrumentError
from labchsh_drivers.cc1.readout import latched_gate
from tests.support.counters import Case, table_with

LATCHED = {"readout": "latched"}


@pytest.mark.parametrize("firmware", ["2.010", "2.001", "2"])
def test_any_dialect_and_echo_end_in_raw_continuous_counts(firmware):
    """Replies differ between units, since firmware gained an echo."""
    with table_with(Case("cc1", 2, LATCHED, {"firmware": firmware, "echo": True})) as table:
        table.device.settings.update(SUBT=1, TRIG=1)
        with table.connect(window_ns=5, delay_ns=6) as counter:
            table.check(counter.count(0.3))
            assert counter.get_idn()["firmware"].endswith(firmware)
        assert table.device.settings == {"GATE": 0, "SUBT": 0, "TRIG": 0, "WIND": 5, "DELA": 6}
        assert table.device.dwell_s == 0.3


def test_units_after_a_setting_and_blank_lines_are_tolerated():
    with table_with(Case("cc1", 2, LATCHED, {"firmware": "2"})) as table:
        device, units = table.device, {"WIND?": " ns", "DWEL?": "ms"}
        answer = device._answer
        device._answer = lambda query: f"\n{answer(query)}{units.get(query, '')}\r"
        with table.connect() as counter:
            table.check(counter.count(0.1))


def test_a_frozen_counter_is_not_read_as_a_steady_one():
    with table_with(Case("cc1", 2, LATCHED)) as table, table.connect() as counter:
        counter.count(0.1)
        counter._old_dwell_ends_s, counter.keys.timeout_s = 0.0, 0.2
        table.inject("stall", duration_s=600)
        with pytest.raises(InstrumentError, match=r"stopped counting|no reply"):
            counter.count(0.1)


@pytest.mark.parametrize("spoilt", range(6))
def test_a_false_digit_does_not_pass_for_the_end_of_a_dwell(spoilt):
    class Device:
        """A dwell ends after every tenth query."""

        link, keys = SimpleNamespace(pause=lambda _: None), SimpleNamespace(timeout_s=60)
        queries = -1

        def set_dwell(self, dwell_s):
            return dwell_s

        def read(self, counter):
            self.queries += 1
            dwell = self.queries // 10
            false = 4 if self.queries == 3 * spoilt else 0
            return dwell if counter == "CO" else 1000 + 100 * dwell + false

    assert latched_gate(Device(), 60).coincidences >= (2,)


def test_an_overflow_is_no_count():
    with (
        table_with(Case("cc1", 2, LATCHED), rate_hz=1e8) as table,
        table.connect() as counter,
        pytest.raises(InstrumentError, match="Overflow"),
    ):
        counter.count(0.1)


def test_singles_of_another_dwell_are_left_out():
    with table_with(Case("cc1", 2, LATCHED), speed=1000) as table, table.connect() as counter:
        answer, dwells = table.device._answer, itertools.count(20_000)
        table.device._answer = lambda query: (
            str(next(dwells)) if query in ("COUN:C1?", "COUN:C2?") else answer(query)
        )
        counts = counter.count(0.1)
        assert counts.singles is None
        table.check(counts)


def test_a_live_gate_in_which_the_dwell_ends_is_taken_again(monkeypatch):
    case = Case("cc1", 2, {"readout": "live"}, {"readout": "live"})
    with table_with(case, speed=1) as table, table.connect() as counter:
        clock = table.time_by_the_drivers_waits(counter, monkeypatch)
        counter.set_dwell(30.0)
        clock.sleep(29.9)
        table.check(counter.count(0.2))
        assert clock.elapsed_s == pytest.approx(29.9 + 2 * 0.2)


def test_in_the_dark_it_does_not_guess_how_counts_are_read():
    with table_with(Case("cc1", 2), rate_hz=0) as table, table.connect() as counter:
        counter.set_dwell = lambda dwell_s: -dwell_s - 0.9  # shortens the watch to 0.1 s
        with pytest.raises(InstrumentError, match=r"too few photons.*set readout"):
            counter.count(0.1)
