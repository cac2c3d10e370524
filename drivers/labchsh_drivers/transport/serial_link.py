"""Serial ports and pyserial URLs."""

import contextlib
import select
import socket
from collections.abc import Iterator
from functools import partial

import serial

from labchsh.bench.driver_protocols import DriverContext
from labchsh_drivers.transport.line import POLL_S, Line
from labchsh_drivers.transport.link import Link

_BLOCK_BYTES = 4096
_WRITE_TIMEOUT_S = 2.0
_BLOCKING_READ_S = 0.005


def open_serial(
    name: str,
    port: str,
    context: DriverContext | None = None,
    *,
    baud: int,
    rtscts: bool = False,
    xonxoff: bool = False,
    shared: bool = False,
) -> Link:
    """8N1, closed to other programs. Links opened as `shared` use one port together."""
    return Link(
        name, port, partial(SerialLine, port, baud, rtscts, xonxoff), context, shared=shared
    )


def send_at_once(connection: object) -> None:
    """Without this, TCP holds a short command until the last one is acknowledged: 40 ms."""
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


@contextlib.contextmanager
def as_os_error() -> Iterator[None]:
    """pyserial and pyvisa pass on whatever their back ends raise, bare Exception included."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from error


class SerialLine(Line):
    def __init__(self, port: str, baud: int, rtscts: bool, xonxoff: bool) -> None:
        super().__init__()
        with as_os_error():
            self._port = serial.serial_for_url(
                port, baud, rtscts=rtscts, xonxoff=xonxoff, exclusive=True, timeout=0
            )
        try:
            with as_os_error():
                self._configure(rtscts)
        except OSError:
            self.close()
            raise

    def send(self, data: bytes) -> None:
        with as_os_error():
            self._port.write(data)

    def receive(self, timeout_s: float) -> bytes:
        with as_os_error():
            if self._selectable:
                ready, _, _ = select.select([self._port], [], [], min(timeout_s, POLL_S))
                return self._port.read(_BLOCK_BYTES) if ready else b""
            first = self._port.read(1) if timeout_s else b""
            return first + self._port.read(self._port.in_waiting)

    def clear(self) -> None:
        # On a socket whose peer has gone, reading is what tells.
        if not hasattr(self._port, "_socket"):
            with as_os_error():
                self._port.reset_input_buffer()

    def _close(self) -> None:
        if connection := getattr(self._port, "_socket", None):
            self._port.is_open = False  # pyserial would sleep for 0.3 s
            connection.close()
            return
        # Output held back by flow control would make closing wait for half a minute.
        with contextlib.suppress(Exception):
            if self._port.rtscts and not self._port.cts:
                self._port.reset_output_buffer()
        self._port.close()

    def _configure(self, rtscts: bool) -> None:
        try:
            self._port.fileno()
            self._selectable = True
        except OSError:  # Windows, and most URLs
            self._selectable = False
            self._port.timeout = _BLOCKING_READ_S
        if not self._port.name or not self._port.name.startswith("rfc2217:"):  # which has none
            self._port.write_timeout = _WRITE_TIMEOUT_S
        if rtscts:
            with contextlib.suppress(OSError):  # a pseudo-terminal has no modem lines
                self._port.rts = True
        # On Linux this cuts an FTDI adapter's delay of each reply from 16 ms to 1 ms.
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
            self._port.set_low_latency_mode(True)
        send_at_once(getattr(self._port, "_socket", None))
        self.clear()
