import struct
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labchsh.bench.problems import validated
from labchsh.errors import InstrumentError, LabchshWarning, StoppedError
from labchsh_drivers.apt.frames import AptFrame, take_frame
from tests.support.emulated import eventually
from tests.support.stages import mounted, refused, sent, wire

# Captured from a K10CR2 with firmware 2.0.1.
MOVE_TO_90 = "53 04 06 00 D0 01 01 00 00 80 BB 00"
COMPLETED_AT_ZERO = bytes.fromhex("64 04 0E 00 81 50 01 00 00 00 00 00 00 00 00 00 00 04 00 80")
HOMED = bytes.fromhex("44 04 01 00 01 50")


def test_the_driver_sends_the_captured_move_and_the_vendors_homing_parameters(tmp_path):
    with mounted("K10CR2", wire_log=tmp_path / "wire") as mount:
        mount.stage.move_to(90)
    commands = sent(tmp_path / "wire")
    homing = struct.pack("<HHHii", 1, 2, 1, 73300775, 546133).hex(" ").upper()
    assert MOVE_TO_90 in commands
    assert f"40 04 0E 00 D0 01 {homing}" in commands
    assert "92 04 00 00 50 01" in commands


def test_the_emulator_answers_with_the_captured_bytes():
    with wire("K10CR2") as port:
        port.write(bytes.fromhex("43 04 01 00 50 01"))
        assert port.read(6) == HOMED
        port.write(bytes.fromhex(MOVE_TO_90))
        assert port.read(20)[8:12] == bytes.fromhex("00 80 BB 00")
        port.write(bytes.fromhex("53 04 06 00 D0 01 01 00 00 00 00 00"))
        assert port.read(20) == COMPLETED_AT_ZERO


def test_the_emulator_falls_silent_without_a_keep_alive_and_the_driver_never_lets_it():
    request, identify = bytes.fromhex("90 04 01 00 50 01"), bytes.fromhex("05 00 00 00 50 01")
    with wire("KDC101") as port:
        port.write(request * 60 + identify)
        assert port.read(50 * 20 + 2)[-2:] == b"\x06\x00"
    with mounted("KDC101") as mount:
        assert {mount.stage.position_deg() for _ in range(120)} == {0}


@pytest.mark.parametrize(
    ("model", "answered"),
    [("K10CR1", []), ("K10CR2", [0x81]), ("KDC101", [0x91]), ("TDC001", [0x91])],
)
def test_the_emulator_has_only_the_status_request_of_its_model(model, answered):
    with wire(model) as port:
        port.write(bytes.fromhex("80 04 01 00 50 01 90 04 01 00 50 01 29 04 01 00 50 01"))
        replies = []
        while (header := port.read(6))[0] != 0x2A:
            replies.append(header[0])
            port.read(header[2])
    assert replies == answered


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("K10CR1", {"lacks": (0x0429,)}),
        ("TDC001", {"lacks": (0x0490,)}),
        ("TDC001", {"addresses": (0x21, 0x11), "source": 0x21}),
    ],
)
def test_where_sources_differ_the_other_way_is_tried(model, options):
    with mounted(model, keys={"timeout_s": 0.05}, **options) as mount:
        assert mount.stage.move_to(20) == pytest.approx(20, abs=1e-3)
        mount.stage.stop()


def test_a_controller_that_gives_no_status_fails_on_connection():
    refused("K10CR1", "no reply", keys={"timeout_s": 0.02}, lacks=(0x0411, 0x0480))


@pytest.mark.parametrize(
    ("model", "name"), [("PRM1Z8", None), ("TDC001", "ODC001"), ("TDC001", "")]
)
def test_a_tdc001_is_known_by_its_name_or_its_serial_number(model, name):
    with mounted("TDC001", prepared=False, name=name, source=0) as mount:
        mount.reconnect(model=model)
        mount.stage.prepare()
        mount.stage.move_to(22.5)
        assert mount.plate_deg == pytest.approx(22.5, abs=1e-3)
        identity = mount.stage.get_idn()
    assert (identity["model"], identity["serial"]) == ("TDC001", "83000001")


def test_a_serial_number_in_hexadecimal_digits_is_a_tdc001s_too():
    with mounted("TDC001", prepared=False, name="", serial=0x83812345) as mount:
        identity = mount.stage.get_idn()
    assert (identity["model"], identity["serial"]) == ("TDC001", "83812345")


def test_a_cube_that_gives_no_identity_is_taken_for_a_tdc001_only_if_the_bench_says_so():
    with mounted("TDC001", keys={"timeout_s": 0.05}, lacks=(0x0005, 0x0480)) as mount:
        mount.stage.move_to(22.5)
        assert mount.plate_deg == pytest.approx(22.5, abs=1e-3)
        assert mount.stage.get_idn()["serial"] is None
    refused("KDC101", 'no reply.*model = "TDC001"', keys={"timeout_s": 0.02}, lacks=(0x0005,))


@pytest.mark.parametrize(("keys", "arrives"), [({}, True), ({"speed_deg_s": 20}, False)])
def test_a_k10cr2_runs_no_faster_than_any_usb_port_allows_unless_asked(keys, arrives):
    with mounted("K10CR2", keys=keys, weak_supply=True) as mount:
        mount.stage.move_to(45)
        assert (abs(mount.plate_deg - 45) < 0.01) == arrives


def test_a_controller_that_is_set_up_for_another_stage_draws_a_warning():
    with mounted("KDC101", prepared=False, stage_code=6):
        pass
    with (
        pytest.warns(LabchshWarning, match="Z825"),
        mounted("KDC101", prepared=False, stage_code=9),
    ):
        pass


def test_a_position_error_under_acceleration_is_no_fault(tmp_path):
    def reported_often():
        assert (tmp_path / "wire").read_text("utf-8").count("50 44 00 C0") > 5 or move.done()

    with (
        mounted("KDC101", wire_log=tmp_path / "wire", lag_s=1e5) as mount,
        ThreadPoolExecutor() as pool,
    ):
        mount.slow_down(10)
        move = pool.submit(mount.stage.move_to, 150)
        eventually(reported_often)
        mount.context.abort.set()
        assert isinstance(move.exception(), StoppedError)
        mount.context.abort.clear()
        mount.stage.stop()
        assert mount.stage.position_deg() == pytest.approx(mount.plate_deg, abs=1e-3)


@pytest.mark.parametrize(("modes", "mended"), [((4, 1), 0), ((1, 5), 0), ((1, 1), 1), ((2, 2), 1)])
def test_the_home_switch_is_made_to_serve_homing_and_nothing_else(modes, mended, tmp_path):
    with mounted("TDC001", wire_log=tmp_path / "wire", switch_modes=modes) as mount:
        mount.stage.move_to(-20)
        assert mount.plate_deg == pytest.approx(-20, abs=1e-3)
    assert sum(command.startswith("23 04") for command in sent(tmp_path / "wire")) == mended


def test_zeros_are_no_frame_although_zero_may_be_a_source():
    from_zero = HOMED[:5] + b"\0"
    pending = bytearray(bytes(7) + b"\x80" + bytes(9) + from_zero)
    assert [take_frame(pending), take_frame(pending)] == [AptFrame(0x0444, b"\x01\x00"), None]


@given(st.lists(st.integers(0, 46)), st.binary(max_size=9).filter(lambda noise: b"P" not in noise))
def test_frames_are_cut_by_their_length_however_they_are_split(cuts, noise):
    stream, pending, frames = COMPLETED_AT_ZERO + HOMED + COMPLETED_AT_ZERO, bytearray(noise), []
    edges = sorted({0, *cuts})
    for start, end in zip(edges, [*edges[1:], None], strict=True):
        pending += stream[start:end]
        while frame := take_frame(pending):
            frames.append(frame)
    completed = AptFrame(0x0464, COMPLETED_AT_ZERO[6:])
    assert frames == [completed, AptFrame(0x0444, b"\x01\x00"), completed]


def test_poor_power_up_parameters_are_replaced():
    with mounted("K10CR1", poor_defaults=True) as mount:
        mount.stage.move_to(20)
        assert mount.plate_deg == pytest.approx(20, abs=1e-4)


def test_homing_and_moves_need_no_completion_message():
    with mounted("KDC101", announces_arrival=False) as mount:
        assert mount.stage.move_to(20) == pytest.approx(20, abs=1e-3)


def test_the_deadline_grows_with_the_distance():
    with mounted("K10CR1", keys={"timeout_s": 0.1}) as mount:
        mount.slow_down(600)
        assert mount.stage.move_to(350) == pytest.approx(350)


def test_a_stage_that_reports_motion_but_stands_still_is_stopped():
    with mounted("K10CR1", keys={"timeout_s": 0.1}) as mount:
        mount.inject("stall", duration_s=60)
        with pytest.raises(InstrumentError, match=r"stalled at 1[0-9]\.[0-9]+°"):
            mount.stage.move_to(30)
        assert 10 < mount.stage.position_deg() < 20


def test_a_stage_that_never_homes_is_not_used():
    with pytest.raises(InstrumentError, match="failed to home"), mounted("K10CR1", homes=False):
        pass


def test_completion_short_of_the_target_is_no_arrival():
    with mounted("K10CR2") as mount:
        mount.slow_down(100)
        stop = bytes.fromhex("65 04 01 02 50 01")
        plain = mount.stage._start_move

        def interrupted(angle_deg):
            plain(angle_deg)
            mount.await_motion()
            mount.stage.link.pause(0.02)
            mount.stage.link.write(stop)

        mount.stage._start_move = interrupted
        with pytest.raises(InstrumentError, match=r"stopped at .* on its way to 350"):
            mount.stage.move_to(350)


def test_a_homed_stage_is_not_homed_again(tmp_path):
    with mounted("K10CR1", wire_log=tmp_path / "wire") as mount:
        mount.stage.move_to(20)
        mount.stage.prepare()
        assert mount.plate_deg == pytest.approx(20, abs=1e-4)
    assert sent(tmp_path / "wire").count("43 04 01 00 50 01") == 1


def test_an_unsolicited_fault_is_quoted():
    with mounted("KDC101") as mount:
        mount.emulation.call(lambda: mount.device.report_fault("Motor overload"))
        with pytest.raises(InstrumentError, match="Motor overload"):
            mount.stage.move_to(5)


@pytest.mark.parametrize(
    ("model", "found", "message"),
    [
        (None, "KDC101", 'write model = "PRM1Z8"'),
        ("K10CR1", "KDC101", "The bench file says K10CR1"),
        (None, "TDC001", 'write model = "TDC001"'),
        ("K10CR1", "KBD101", "This driver knows"),
    ],
)
def test_a_scale_is_never_guessed(model, found, message):
    refused("K10CR1", message, keys={"model": model}, name=found)


def test_the_drivers_backlash_key_is_not_the_plates_play():
    plate = {"driver": "apt", "port": "COM3", "backlash_deg": 0}
    hwp = validated({"alice": {"hwp": plate}}).alice.hwp
    assert (hwp.profile().overshoot_deg, hwp.play_deg) == (0, None)
