import math
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labchsh.errors import InstrumentError
from labchsh_drivers.de2.driver import decode_frame
from tests.support.counters import ONLY_HH, Case, table_with

CASE = Case("de2", 4)
ONLY_VH = (0.0, 0.0, 1.0, 0.0)


def test_counters_are_seven_bits_a_byte_lowest_first():
    frame = bytes.fromhex("2C02000000") + bytes(30) + bytes.fromhex("7F7F7F7F0F")
    assert decode_frame(frame) == [300, 0, 0, 0, 0, 0, 0, 2**32 - 1]


@given(st.integers(0, 39), st.integers(0x80, 0xFF), st.integers(0, 90))
def test_only_forty_bytes_below_80_are_a_frame(place, byte, length):
    spoilt = bytearray(40)
    spoilt[place] = byte
    assert decode_frame(bytes(spoilt)) is None
    assert (decode_frame(bytes(length)) is None) == (length != 40)


def test_a_design_with_other_frames_is_named_by_their_length():
    with (
        table_with(Case("de2", 4, options={"nine_counters": True})) as table,
        pytest.raises(InstrumentError, match=r"frames of 51, .* in 41 bytes"),
    ):
        table.connect()


def test_the_bench_says_which_counter_holds_which_pair():
    case = Case("de2", 4, options={"switches": (1, 3, 2, 4)})
    with table_with(case) as table, table.connect(coincidence_counters=[1, 3, 2, 4]) as counter:
        table.check(counter.count(0.3))


def test_frames_that_an_adapter_held_back_are_not_counted():
    """Data that are seconds old can arrive after a flush."""
    with table_with(CASE, ONLY_HH, speed=10) as table, table.connect() as counter:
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
    with table_with(CASE) as table:
        before = set(threading.enumerate())
        with table.connect() as counter:
            drained, discard = threading.Event(), counter.link.discard
            counter.link.discard = lambda: discard() and drained.set()
            assert drained.wait(20)
        assert set(threading.enumerate()) <= before
