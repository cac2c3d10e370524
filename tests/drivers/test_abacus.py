import pytest
import serial

from labchsh.errors import InstrumentError, LabchshWarning
from labchsh_drivers.abacus.registers import LongRegisters
from labchsh_drivers.transport.link import Link
from labchsh_drivers.transport.serial_line import SerialLine
from tests.support.counters import ONLY_HH, Case, table_with

FOUR, TWO = Case("abacus", 4), Case("abacus", 2)


@pytest.mark.parametrize(("time_ns", "bits"), [(5, 0x0032), (10, 0x100A), (10**9, 0x900A), (0, 0)])
def test_times_are_encoded_as_the_vendor_does(time_ns, bits):
    registers = LongRegisters(None, 1.0)
    assert registers.encode(time_ns) == [bits]
    assert registers.decode([bits]) == time_ns


def test_the_vendors_example_reply_is_understood():
    link = Link("counter", SerialLine("loop://", baud=115200))
    link.write(bytes.fromhex("7E 05 53 00 00 00 01 AB"))
    assert LongRegisters(link, 5.0).read(83, 1) == [1]
    assert link.discard() == bytes.fromhex("02 0E 53 00 00 00 01 04")
    link.close()


def test_the_emulator_gives_the_vendors_example_reply():
    with table_with(FOUR, speed=1e-3) as table:
        table.device._gates.latest = lambda: (1, table.device.clicks(0, 1))
        with serial.serial_for_url(
            table.emulation.addresses["counter"]["port"], timeout=20
        ) as port:
            port.write(bytes.fromhex("02 0E 53 00 00 00 00 04"))
            assert port.read(8) == bytes.fromhex("7E 05 53 00 00 00 01 AB")


def test_no_flipped_bit_of_a_reply_goes_unseen():
    reply = bytes.fromhex("7E 05 53 00 00 00 01 AB")
    for bit in range(64):
        link = Link("counter", SerialLine("loop://", baud=115200))
        link.write((int.from_bytes(reply) ^ 1 << bit).to_bytes(8))
        with pytest.raises(InstrumentError):
            LongRegisters(link, 0.001).read(83, 1)
        link.close()


def test_the_data_id_may_wrap():
    case = Case("abacus", 4, options={"id_wraps_at": 3})
    with table_with(case, ONLY_HH, speed=10) as table, table.connect() as counter:
        for move in range(5):
            table.turn_alice(45 * (move % 2))
            table.check(counter.count(0.1), (0, 0, 1, 0) if move % 2 else ONLY_HH)


def test_counts_are_never_mixed_from_two_gates():
    """On an ideal table each single is in one coincidence, so a mixture shows."""
    with table_with(FOUR, speed=1000) as table, table.connect() as counter:
        registers, read = table.device._registers, []

        def end_a_gate_now_and_then():
            read.append(None)
            if len(read) % 23 == 0:
                table.device._gates._requests_owed = 0
            return registers()

        table.device._registers = end_a_gate_now_and_then
        for _ in range(25):
            counts = counter.count(0.02)
            pp, pm, mp, mm = counts.coincidences
            assert counts.singles == (pp + pm, mp + mm, pp + mp, pm + mm)


def test_a_16_bit_model_counts_past_65535_in_steps_of_1_2_5():
    with table_with(TWO) as table, table.connect() as counter:
        counts = counter.count(1.7)
        assert counts.gate_s == 2
        assert min(counts.coincidences) > 2**16
        table.check(counts)


@pytest.mark.parametrize(
    ("case", "expected"), [(FOUR, {81: 0x1014, 64: 0x0032, 67: 0x200A}), (TWO, {20: 20, 0: 5})]
)
def test_window_and_delays_reach_the_registers(case, expected):
    delays_ns = [5, 0, 0, 100][: case.detectors]
    with table_with(case) as table, table.connect(window_ns=20, delays_ns=delays_ns):
        assert expected.items() <= table.device.settings.items()


@pytest.mark.parametrize("model", ["AB1902", "AB1904"])
def test_an_odd_window_is_kept_if_the_unit_takes_it_and_else_widened_with_a_warning(model):
    with table_with(Case("abacus", 2, options={"model": model})) as table:
        with pytest.warns(LabchshWarning, match="window_ns: it does not take 13, so 14"):
            connection = table.connect(window_ns=13)
        with connection as counter:
            assert counter.window_ns() == 14
            table.check(counter.count(0.1))
        table.device.takes_odd_windows = True
        with table.connect(window_ns=13) as counter:
            assert counter.window_ns() == 13


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("AB1002", {}, "inputs A and B only"),
        ("AB1004", {"window_ns": 12}, "multiple of 5"),
        ("AB1004", {"model": "ab 1504"}, "is not an AB1504"),
    ],
)
def test_keys_that_the_model_cannot_honour_are_refused(model, keys, message):
    with (
        table_with(Case("abacus", 4, options={"model": model})) as table,
        pytest.raises(InstrumentError, match=message),
    ):
        table.connect(**keys)
