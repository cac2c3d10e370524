"""The rules that every counter driver keeps."""

import contextlib
import json
import math
import re
import threading
import time

import pytest
from qcodes.instrument import Instrument
from qcodes.utils import NumpyJSONEncoder

from labchsh.bench.device_keys import CounterKeys
from labchsh.bench.driver_protocols import DriverContext
from labchsh.errors import InputError, InstrumentError, StoppedError
from labchsh_simulators.wire.faults import FAULTS
from tests.support.counters import ALL, DE2, MAIN, ONLY_HH, WIRED, Case, table_with
from tests.support.emulated import TRANSPORTS, eventually

ONLY_VH = (0.0, 0.0, 1.0, 0.0)
GATE_S = 0.1


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=str)


def count_on_a_new_connection(table):
    with table.connect() as counter:
        return counter.count(GATE_S)


@each(ALL)
def test_counts_are_those_of_the_table(case):
    with table_with(case, speed=1000) as table, table.connect() as counter:
        for gate_s in (0.2, 0.1):
            table.check(counts := counter.count(gate_s))
            assert counts.gate_s == gate_s
            assert all(type(count) is int for count in counts.coincidences)


@each(WIRED)
def test_a_socket_serves_as_well_as_a_terminal(case):
    with table_with(case, transport="socket") as table:
        table.check(count_on_a_new_connection(table))


@pytest.mark.parametrize(("speed", "moves"), [(3, 1), (1000, 6)])
@each(MAIN)
def test_no_count_is_from_before_the_plate_arrived(case, speed, moves):
    if case.driver == "cc1":  # test_cc1 has it at its real speed, in virtual time
        speed = max(speed, 100)
    with table_with(case, ONLY_HH, speed=speed) as table, table.connect() as counter:
        table.check(counter.count(GATE_S))
        for move in range(1, moves + 1):
            table.turn_alice(45 * (move % 2))
            table.check(counter.count(GATE_S), ONLY_VH if move % 2 else ONLY_HH)


@each(MAIN)
def test_darkness_is_counted_as_zeros(case):
    with table_with(case, rate_hz=0) as table:
        counts = count_on_a_new_connection(table)
        assert not any(counts.coincidences + counts.singles)


@each(MAIN)
def test_a_gate_may_be_longer_than_the_device_can_time(case):
    with table_with(case, speed=1000, rate_hz=5000) as table, table.connect() as counter:
        counts = counter.count(20)
        assert counts.gate_s == pytest.approx(20)
        table.check(counts)


@each(MAIN)
def test_it_is_a_qcodes_instrument_for_a_notebook(case):
    with table_with(case) as table, table.connect() as counter:
        counter.gate_time(GATE_S)
        assert counter.gate_time.unit == "s"
        assert dict(zip(counter.counts.names, counter.counts(), strict=True))["n_pp"] > 7000
        assert counter.snapshot()["parameters"]["IDN"]["value"]["model"]
        json.dumps(counter.snapshot(update=True), cls=NumpyJSONEncoder)
        with pytest.raises(ValueError, match="invalid"):
            counter.gate_time(-1)
        for gate_s in (0, float("nan"), float("inf")):
            with pytest.raises(InputError, match="a gate must be"):
                counter.count(gate_s)
    assert not Instrument.exist("counter")


@each(MAIN)
def test_a_stop_ends_a_gate_and_the_next_one_is_sound(case):
    context = DriverContext()
    with table_with(case, speed=50, rate_hz=5000) as table, table.connect(context) as counter:
        threading.Timer(0.05, context.abort.set).start()
        with pytest.raises(StoppedError):
            counter.count(3600)
        context.abort.clear()
        table.check(counter.count(GATE_S))


@pytest.mark.parametrize("fault", sorted({*FAULTS} - {"bit_flip"}))
@each(WIRED)
def test_a_fault_gives_true_counts_or_an_error_and_then_it_recovers(case, fault):
    with table_with(case) as table:
        with eventually(lambda: table.connect(timeout_s=0.05), InstrumentError) as counter:
            eventually(lambda: counter.count(GATE_S), InstrumentError)
            table.inject(fault, duration_s=0.17)
            try:
                table.check(counter.count(GATE_S))
            except InstrumentError as error:
                assert re.match(r"counter on \S+: .+\. [A-Z].+\.$", str(error))  # noqa: PT017
        table.check(eventually(lambda: count_on_a_new_connection(table), InstrumentError))
        assert table.emulation.delivered == {fault: 1}


@pytest.mark.parametrize("reconnect", [False, True])
@each(WIRED)
def test_a_late_reply_is_never_the_next_gates_counts(case, reconnect):
    """After a timeout, the answer that comes is the one to the query before."""
    with table_with(case, ONLY_HH, speed=200 if case.driver == "cc1" else 20) as table:
        with eventually(lambda: table.connect(timeout_s=0.05), InstrumentError) as counter:
            eventually(lambda: counter.count(GATE_S), InstrumentError)
            # The delay must strike the counts, not a query before them.
            real_count, wire = table.emulation.table.count, table.device.wire

            def count_and_delay(*arguments):
                table.emulation.table.count = real_count
                wire.inject(wire.plan.fault("late", None, 3600))
                return real_count(*arguments)

            table.emulation.table.count = count_and_delay
            if case.driver == "scpi":  # its counts follow the answer to *OPC?
                counter.keys.done, counter.keys.settle_s = "", 0.0
            while not table.emulation.delivered:
                with contextlib.suppress(InstrumentError):
                    counter.count(GATE_S)
            table.turn_alice(45)
            table.emulation.call(lambda: wire.clock.loop.call_later(0.05, wire._flush, math.inf))
            if not reconnect:
                table.check(eventually(lambda: counter.count(GATE_S), InstrumentError), ONLY_VH)
        if reconnect:
            table.check(count_on_a_new_connection(table), ONLY_VH)


@each(WIRED)
def test_random_faults_never_spoil_a_count(case):
    kinds = sorted({*FAULTS} - {"bit_flip"})
    with table_with(case, ONLY_HH) as table:
        rate = {"de2": 0.8, "tdc1": 0.1, "scpi": 0.1, "id900": 0.05}.get(case.driver, 0.02)
        table.emulation.random_faults(rate, kinds, dict.fromkeys(kinds, 0.08))
        move, deadline_s = 0, time.monotonic() + 120
        while table.emulation.delivered.total() < 5 or move < 4:
            assert time.monotonic() < deadline_s
            try:
                with table.connect(timeout_s=0.04) as counter:
                    for _ in range(4):
                        table.turn_alice(45 * (move % 2))
                        table.check(counter.count(GATE_S), ONLY_VH if move % 2 else ONLY_HH)
                        move += 1
            except InstrumentError:
                time.sleep(0.01)


@pytest.mark.parametrize(
    ("driver", "other"), [("tdc1", "cc1"), ("de2", "tdc1"), ("abacus", "de2"), ("cc1", "abacus")]
)
def test_another_device_on_the_port_is_refused_and_nothing_stays_open(driver, other):
    (case,) = (case for case in WIRED if case.driver == other)
    with table_with(case, speed=100) as table:
        port = table.emulation.addresses["counter"]["port"]
        keys = {"coincidence_counters": [1]} if driver == "de2" else {}
        config = CounterKeys(driver=driver, port=port, timeout_s=0.03, **keys).driver_config()
        with pytest.raises(InstrumentError, match=f"counter on {re.escape(port)}"):
            config.connect("counter", DriverContext(), 2)
        assert not Instrument.exist("counter")
        with table.connect() as counter:
            assert counter.get_idn()["model"]


@pytest.mark.skipif("pty" not in TRANSPORTS, reason="a socket cannot be locked")
@each([case for case in WIRED if case.driver != "id900"])  # which serves several
def test_a_second_user_of_the_port_is_refused(case):
    """Two programs on one port would each get fragments."""
    with table_with(case) as table, table.connect() as first:
        config = table.emulation.bench.counter.driver_config()
        with pytest.raises(InstrumentError, match=r"cannot be opened.*other program"):
            config.connect("second", DriverContext(), case.detectors)
        table.check(first.count(GATE_S))


@each([case for case in MAIN if case.driver != "qcodes"])
def test_the_wire_log_has_the_traffic_with_its_times(case, tmp_path):
    log = tmp_path / "wire.log"
    with table_with(case) as table, table.connect(DriverContext(wire_log=log)) as counter:
        counter.count(GATE_S)
    lines = log.read_text(encoding="utf-8").splitlines()
    marks = {re.fullmatch(r"20\S+T\S+\.\d{6}\S+ counter ([<>#]) .+", line)[1] for line in lines}
    assert "<" in marks
    assert (">" in marks) == (case.driver != "de2")


@pytest.mark.parametrize(
    ("case", "channels"),
    [
        (Case("tdc1", 4, options={"wiring": (4, 3, 1, 2)}), [4, 3, 1, 2]),
        (Case("tdc1", 2, options={"wiring": (2, 4)}), [2, 4]),
        (Case("de2", 4, DE2.keys, {"wiring": (3, 1, 4, 2)}), ["a′", "A", "B'", "B"]),
        (Case("abacus", 4, options={"wiring": (4, 1, 3, 2)}), ["D", "A", "C", "B"]),
        (Case("abacus", 2, options={"wiring": (2, 1)}), [2, 1]),
        (Case("id900", 4, options={"wiring": (4, 1, 3, 2)}), [4, 1, 3, 2]),
        (Case("id900", 2, options={"wiring": (4, 3)}), [4, 3]),
        (Case("qutools", 4, options={"wiring": (8, 2, 5, 1)}), [8, 2, 5, 1]),
        (Case("qutools", 2, options={"model": "quTAG", "wiring": (4, 2)}), [4, 2]),
        (Case("qutools", 2, options={"model": "quTAG MC", "wiring": (32, 9)}), [32, 9]),
        (Case("cc1", 2, options={"wiring": (2, 1)}), [2, 1]),
        (Case("swabian", 4, options={"wiring": (8, -2, 5, 1)}), [8, -2, 5, 1]),
    ],
    ids=str,
)
def test_channels_name_each_detectors_input(case, channels):
    with table_with(case) as table, table.connect(channels=channels) as counter:
        table.check(counter.count(GATE_S))


@each([case for case in MAIN if case.driver in ("tdc1", "de2", "abacus", "scpi")])
def test_a_real_counter_whose_gates_end_early_by_the_clock_is_refused(case, as_real):
    """An emulator that runs fast, and is not known for one, is such a counter."""
    with (
        table_with(case, speed=1000, rate_hz=500) as table,
        pytest.raises(InstrumentError, match="too soon for a gate"),
        table.connect() as counter,
    ):
        counter.count(2)
