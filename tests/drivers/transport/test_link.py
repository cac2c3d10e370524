"""The links, against a peer that does exactly what each test tells it to."""

import contextlib
import threading
import time

import pytest
from qcodes.instrument import Instrument

from labchsh.bench.driver_protocols import DriverContext
from labchsh.errors import InstrumentError, LabchshWarning, StoppedError
from labchsh_drivers.base.instrument import Driver
from labchsh_drivers.transport.errors import LinkError, NoReplyError, ReplyError
from labchsh_drivers.transport.link import Link
from labchsh_drivers.transport.serial_line import SerialLine
from labchsh_drivers.transport.text import TextLink
from labchsh_drivers.transport.visa_line import VisaLine
from labchsh_simulators.wire.clock import TableClock
from labchsh_simulators.wire.ports import LoopbackSocket, PseudoTerminal
from tests.support.emulated import TRANSPORTS

PATIENT_S = 20


class Peer:
    """Echoes what it is sent."""

    def __init__(self, clock, port, library):
        self.clock, self.port, self.library = clock, port, library
        port.on_data = port.write

    def line(self, **settings):
        if self.library == "visa":
            return VisaLine(self.port.resource, **settings)
        return SerialLine(self.port.url, baud=9600, **settings)

    def open(self, name="device", context=None, *, shared=False, **settings):
        return contextlib.closing(Link(name, self.line(**settings), context, shared=shared))

    def babble(self, data, period_s):
        def again():
            self.port.write(data)
            self.clock.loop.call_later(period_s, again)

        self.clock.call(again)


@pytest.fixture(
    params=[(library, kind) for library in ("serial", "visa") for kind in TRANSPORTS], ids="-".join
)
def peer(request, tmp_path):
    library, kind = request.param
    with contextlib.closing(TableClock(1)) as clock:
        port = clock.call(
            lambda: (
                PseudoTerminal(clock.loop, tmp_path / "port")
                if kind == "pty"
                else LoopbackSocket(clock.loop)
            )
        )
        clock.call(port.plug)
        yield Peer(clock, port, library)
        clock.call(port.close)


def echoes(link):
    link.write(b"ping\n")
    return link.read_until(b"\n", PATIENT_S) == b"ping"


def test_half_a_line_is_no_reply_and_is_not_lost(peer):
    """On a timeout, pyserial's readline returns a truncated line."""
    with peer.open() as link:
        link.write(b"12 3")
        while len(link.pending) < 4:
            assert link.fill(PATIENT_S)
        with pytest.raises(
            NoReplyError, match=r"device on .*sent '12 3'; received '12 3'\). Check"
        ):
            link.read_until(b"\n", 0.01)
        link.write(b"4\n")
        assert link.read_until(b"\n", PATIENT_S) == b"12 34"


def test_a_trickle_of_bytes_cannot_keep_a_read_waiting(peer):
    """Each byte restarts the timer of pyserial's readline."""
    with peer.open() as link:
        peer.babble(b"x", 0.01)
        with pytest.raises(NoReplyError):
            link.read_until(b"\n", 0.05, limit=10**6)
        assert len(link.pending) < 1000


def test_a_flood_ends_in_an_error(peer):
    with peer.open() as link:
        peer.babble(b"x" * 500 + b"\n", 0.001)
        with pytest.raises(ReplyError, match="does not end within 256 bytes"):
            link.read_until(b"\r", PATIENT_S)
        with pytest.raises(ReplyError, match="does not stop sending"):
            link.drain(PATIENT_S, 0.02)
        with pytest.raises(ReplyError, match="no usable reply"):
            TextLink(link, "\n").ask("?", 0.1, "wanted".__eq__)


def test_input_is_read_in_blocks(peer, tmp_path):
    """Reading byte by byte takes a whole processor."""
    log = tmp_path / "wire.log"
    with peer.open(context=DriverContext(wire_log=log)) as link:
        link.write(b"x" * 2000)
        assert len(link.read_exactly(2000, PATIENT_S)) == 2000
    assert log.read_text().count(" < ") < 20


def test_missing_modem_lines_do_no_harm(peer):
    """A pseudo-terminal has none, and setting RTS on it fails."""
    with peer.open(rtscts=True) as link:
        assert echoes(link)


def test_input_from_before_the_connection_is_gone(peer):
    peer.clock.call(lambda: peer.port.write(b"stale\n"))
    with peer.open() as link:
        assert echoes(link)


def test_a_stop_ends_every_wait_but_not_the_exchange_that_stops_a_motor(peer):
    context = DriverContext()
    with peer.open(context=context) as link:
        threading.Timer(0.01, context.abort.set).start()
        with pytest.raises(StoppedError):
            link.read_until(b"\n", 3600)
        with pytest.raises(StoppedError):
            link.pause(3600)
        with link.unstoppable():
            assert echoes(link)


def test_a_shared_port_closes_with_its_last_user(peer):
    with peer.open("one", shared=True) as one:
        with peer.open("two", shared=True) as two:
            assert two.shared is one.shared
        two.close()
        assert echoes(one)
        with pytest.raises(LinkError, match="closed"):
            two.write(b"ping\n")
    with peer.open() as alone:
        assert echoes(alone)


def test_exchanges_on_a_shared_port_do_not_mix(peer):
    def exchange(link, text, replies):
        for _ in range(20):
            with link.turn():
                link.write(text + b"\n")
                replies.add((text, link.read_until(b"\n", PATIENT_S)))

    replies = set()
    with peer.open("one", shared=True) as one, peer.open("two", shared=True) as two:
        thread = threading.Thread(target=exchange, args=(one, b"1", replies))
        thread.start()
        exchange(two, b"2", replies)
        thread.join()
    assert replies == {(b"1", b"1"), (b"2", b"2")}


def test_after_a_replug_each_user_of_a_port_must_connect_again(peer):
    with peer.open("one", shared=True) as one, peer.open("two", shared=True) as two:
        assert echoes(one)
        peer.clock.call(peer.port.unplug)
        peer.clock.call(peer.port.plug)

        def write_until_it_shows():
            for _ in range(5000):
                one.write(b"ping\n")
                time.sleep(0.002)

        with pytest.raises(LinkError):
            write_until_it_shows()
        one.close()
        with peer.open("one", shared=True) as again:
            assert echoes(again)
            with pytest.raises(LinkError):
                echoes(two)


def test_a_port_that_cannot_be_selected_on_works_as_on_windows():
    with contextlib.closing(Link("device", SerialLine("loop://", baud=115200))) as link:
        assert echoes(link)
        assert not link.fill(0.01)


@pytest.mark.parametrize("name", ["{folder}/absent", "nonsense://x", "socket://", "{folder}"])
def test_a_port_that_cannot_be_opened_is_an_instrument_error(name, tmp_path):
    with pytest.raises(LinkError, match="cannot be opened"):
        Link("device", SerialLine(name.format(folder=tmp_path), baud=9600))


@pytest.mark.parametrize(
    ("resource", "library"),
    [("ASRL{folder}/absent::INSTR", "@py"), ("what", "@py"), ("x", "@none")],
)
def test_a_resource_that_cannot_be_opened_is_an_instrument_error(resource, library, tmp_path):
    with pytest.raises(LinkError, match="cannot be opened"):
        Link("device", VisaLine(resource.format(folder=tmp_path), library=library))


def test_a_wire_log_that_cannot_be_written_only_warns(tmp_path):
    with pytest.warns(LabchshWarning, match="wire log"):
        link = Link("device", SerialLine("loop://", baud=115200), DriverContext(wire_log=tmp_path))
    assert echoes(link)
    link.close()


def test_a_driver_that_fails_to_start_leaves_no_name_and_no_port(peer):
    class Device(Driver):
        def __init__(self, name, works):
            super().__init__(name, keys=None, context=None)
            self._open()
            if not works:
                raise self.link.error("is not what it should be")

        def _open(self):
            self._open_link(peer.line())

    with pytest.raises(InstrumentError) as kept:
        Device("device", works=False)
    assert kept.traceback
    assert not Instrument.exist("device")
    with contextlib.closing(Device("device", works=True)) as device:
        with pytest.raises(InstrumentError, match="has this name already"):
            Device("device", works=True)
        assert echoes(device.link)
    device.close()
