import contextlib
import csv
import math
import sqlite3
import threading
import time
from pathlib import Path

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

import labchsh
from labchsh.bench.device_keys import CounterKeys
from labchsh.errors import InputError, InstrumentError, LabchshWarning
from labchsh.log.reader import read_run
from labchsh.procedures.diagnosis.corrections import corrections
from labchsh.running.resumed_bench import bench_for_resume
from labchsh_drivers.de2.driver import decode_frame
from tests.support.benches import bench
from tests.support.counters import DE2, ONLY_HH, Case, table_with
from tests.support.emulated import emulate

UNSAID = Case("de2", 4)
ONLY_VH = (0.0, 0.0, 1.0, 0.0)


def test_counters_are_seven_bits_a_byte_lowest_first():
    frame = bytes.fromhex("2C02000000") + bytes(30) + bytes.fromhex("7F7F7F7F0F")
    assert decode_frame(frame) == [300, 0, 0, 0, 0, 0, 0, 2**32 - 1]


@given(st.integers(0, 39), st.integers(0x80, 0xFF), st.integers(0, 90))
def test_only_eight_or_fifteen_counters_in_bytes_below_80_are_a_frame(place, byte, length):
    spoilt = bytearray(40)
    spoilt[place] = byte
    assert decode_frame(bytes(spoilt)) is None
    assert (decode_frame(bytes(length)) is None) == (length not in (40, 75))


def test_a_design_with_other_frames_is_named_by_their_length():
    with (
        table_with(Case("de2", 4, DE2.keys, {"nine_counters": True})) as table,
        pytest.raises(InstrumentError, match=r"frames of 51, .* 41 or 76 bytes"),
    ):
        table.connect()


def test_the_bench_says_which_counter_holds_which_pair():
    case = Case("de2", 4, options={"switches": (4, 1, 2, 3)})
    with table_with(case) as table, table.connect(coincidence_counters=[4, 1, 2, 3]) as counter:
        table.check(counter.count(0.3))


@pytest.mark.parametrize("name", ["lynn_drift", "lynn_hd_va_tomo36", "lynn_hwp_sweep"])
def test_with_a_prime_dark_the_emulator_is_silent_where_the_real_board_is(name, shared_data):
    with (shared_data / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    first = next(place for place, title in enumerate(header) if title.startswith("C4")) - 4
    real = [any(float(row[first + place]) for row in rows) for place in range(8)]
    with table_with(UNSAID, (0.5, 0.5, 0, 0)) as table:
        url = table.emulation.addresses["counter"]["port"]
        with serial.serial_for_url(url, timeout=20) as port:
            port.read_until(b"\xff")
            assert [count > 0 for count in decode_frame(port.read(40))] == real


@pytest.mark.parametrize("channels", [None, [3, 1, 4, 2], [2, 4, 1, 3], [3, 4], [1, 4], [2, 3]])
def test_without_the_key_each_pair_is_read_where_the_known_board_has_it(channels):
    case = Case("de2", len(channels or "1234"), {"channels": channels} if channels else {})
    with table_with(case) as table, table.connect() as counter:
        table.check(counter.count(0.1))


@pytest.mark.parametrize("channels", [[1, 2, 3, 4], [1, 3]])
def test_pairs_that_the_known_board_lacks_are_taken_in_order_with_a_warning(channels):
    with (
        table_with(Case("de2", len(channels), {"channels": channels})) as table,
        pytest.warns(LabchshWarning, match="coincidence_counters: not set"),
        table.connect() as counter,
    ):
        table.check(counter.count(0.1))


@pytest.mark.parametrize("keys", [{}, DE2.keys, {"channels": [4, 1, 2, 3], **DE2.keys}])
def test_the_design_with_fifteen_counters_has_every_pair_in_its_place(keys):
    with (
        table_with(Case("de2", 4, keys, {"fifteen_counters": True})) as table,
        table.connect() as counter,
    ):
        table.check(counter.count(0.3))
        pieces = iter([bytes(40), bytes(34), b"\x01" + bytes(74)])  # a stray FF cuts one in two
        counter._next_piece = lambda: next(pieces)
        assert counter._next_frame() == [1] + [0] * 14


def test_check_and_run_show_that_warning_and_the_log_keeps_it(cli):
    run = {"strategy": "fixed", "verify_pairs": 100, "verify_rounds": 1}
    arm = {"order": ["hwp"], "hwp": {"driver": "elliptec", "duty_cycle": 1}}
    counter = {"driver": "de2", "detectors": 2, "channels": [1, 3]}
    with emulate(counter=counter, speed=1000, alice=arm, bob=arm, run=run) as emulation:
        Path("bench.toml").write_text(emulation.bench_text(Path()), "utf-8")
        for command in ("check", "run"):
            outcome = cli(command, "bench.toml")
            assert outcome.code == 0, outcome.err
            assert "Warning: counter.coincidence_counters: not set" in outcome.err
    assert "coincidence_counters: not set" in cli("show", 1).out
    (database,) = Path().glob("*.db")
    with contextlib.closing(sqlite3.connect(database)) as log:
        ((snapshot,),) = log.execute("SELECT snapshot FROM runs")
    assert "not set, and the one known board" in snapshot


def test_a_run_that_relied_on_the_default_order_keeps_the_one_it_began_with(tmp_path):
    keyless = bench(strategy="fixed", verify_pairs=100, verify_rounds=1)
    keyless.counter = CounterKeys(driver="de2")
    labchsh.run(keyless, simulate=True, seed=1, database=tmp_path / "runs.db")
    header = read_run(tmp_path / "runs.db", 1).header

    def order(edited):
        return bench_for_resume(header, edited, {})[0].counter.driver_config().counters(4)

    assert order(keyless) == order(None) == (1, 3, 2, 4)
    del header.bench["counter"]["coincidence_counters"]  # as when they were taken in order
    assert order(None) == (1, 2, 3, 4)
    with pytest.raises(InputError, match=r"counters: was \[1, 2, 3, 4\], is \[1, 3, 2, 4\]"):
        order(keyless)


def test_a_diagnosis_corrects_the_default_order():
    keyless = bench()
    keyless.counter = CounterKeys(driver="de2")
    found = corrections(keyless, {("outcomes", (1, 0, 2, 3), None)})
    assert found == {"counter.coincidence_counters": [3, 1, 2, 4]}


def test_frames_that_an_adapter_held_back_are_not_counted():
    """Data that are seconds old can arrive after a flush."""
    with table_with(DE2, ONLY_HH, speed=10) as table, table.connect() as counter:
        wire, read_until = table.device.wire, counter.link.read_until

        def release_the_frames_and_read(*arguments, **keywords):
            counter.link.read_until = read_until
            table.emulation.call(lambda: wire._flush(math.inf))
            return read_until(*arguments, **keywords)

        table.inject("late", duration_s=3600)
        while len(wire._queue) < 10:
            time.sleep(0.005)
        table.turn_alice(45)
        counter.link.read_until = release_the_frames_and_read
        table.check(counter.count(0.3), ONLY_VH)


def test_the_port_is_read_between_gates_and_the_reader_ends_with_the_driver():
    """Nothing may pile up in an adapter's buffer, where a flush cannot reach."""
    with table_with(DE2) as table:
        before = set(threading.enumerate())
        with table.connect() as counter:
            drained, discard = threading.Event(), counter.link.discard
            counter.link.discard = lambda: discard() and drained.set()
            assert drained.wait(20)
        assert set(threading.enumerate()) <= before
