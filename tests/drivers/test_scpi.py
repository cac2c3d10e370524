import pytest
from hypothesis import given
from hypothesis import strategies as st

from labchsh.bench.driver_protocols import DriverContext
from labchsh.errors import InputError, InstrumentError
from labchsh_drivers.scpi.driver import parse_count
from tests.support.counters import Case, table_with

POLLED = {
    "identify": "ID?",
    "identity": "PC-8",
    "terminator": "\r",
    "setup": ["WINDOW 2NS"],
    "start": ["TIME {gate_ms}", "GO"],
    "done": "BUSY?",
    "done_reply": "0",
    "read": ["C? 4", "C? 3", "C? 2", "C? 1"],
    "fields": ["--", "-+", "+-", "++"],
    "errors": "ERR?",
}
ONE_QUERY = {"start": [], "read": "MEAS? {gate_ps}", "fields": ["skip", "++", "b+", "a+"]}
HOST_TIMED = {"start": "RUN {gate_us}", "done": "", "terminator": "\r\n"}


@pytest.mark.parametrize(("detectors", "keys"), [(4, POLLED), (2, ONE_QUERY), (4, HOST_TIMED)])
def test_commands_come_from_the_bench_file(detectors, keys):
    case = Case("scpi", detectors, keys, {"number_format": "+.9E"})
    with table_with(case) as table, table.connect() as counter:
        table.check(counts := counter.count(0.125))
        assert (counts.singles is None) == (keys is POLLED)
        assert table.device.gate_s == pytest.approx(0.125)
        assert list(table.device.obeyed) == keys.get("setup", [])


def test_the_default_commands_are_those_of_the_manual(tmp_path):
    log = tmp_path / "wire.log"
    with (
        table_with(Case("scpi", 4)) as table,
        table.connect(DriverContext(wire_log=log)) as counter,
    ):
        counter.count(0.25)
    sent = [line.split(" > ")[1] for line in log.read_text().splitlines() if " > " in line]
    assert sent[-4:] == [r"'GATE:TIME 0.25\n'", r"'INIT\n'", r"'*OPC?\n'", r"'FETC?\n'"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"identity": "SR400"}, "is not 'SR400'"),
        ({"setup": ["WINDOW 9NS"]}, r"reports an error \(sent 'WINDOW 9NS'.*Undefined header"),
        ({"start": ["TIME {gate_ms}"]}, "not the whole counts.*9.91E37"),
        ({"done_reply": "READY", "timeout_s": 0.02}, "has not finished|no reply"),
    ],
)
def test_commands_that_do_not_fit_the_device_are_reported(keys, message):
    with (
        table_with(Case("scpi", 4, POLLED)) as table,
        pytest.raises(InstrumentError, match=message),
        table.connect(**keys) as counter,
    ):
        counter.count(0.01)


def test_rates_that_are_whole_numbers_are_refused(as_real):
    with table_with(Case("scpi", 2), speed=1) as table:
        count = table.emulation.table.count
        table.emulation.table.count = lambda start_s, _, detectors: count(start_s, 1, detectors)
        with pytest.raises(InputError, match="not rates"):
            table.connect()


@given(st.integers(0, 10**12), st.sampled_from(["d", "+d", ".1f", "+.14E", ".13e", "015d"]))
def test_a_count_may_be_spelt_in_any_scpi_form(count, form):
    assert parse_count(format(count, form)) == count


@pytest.mark.parametrize("text", ["", "-1", "12.5", "9.91E37", "1e999", "nan", "inf", "1_0", "²"])
def test_what_is_no_count_is_not_read_as_one(text):
    assert parse_count(text) is None
