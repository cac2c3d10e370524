"""The framing of Thorlabs' APT protocol: a six-byte header, then perhaps a payload."""

import struct
from dataclasses import dataclass
from enum import IntEnum

CHANNEL = 1
USB_UNIT, FIRST_BAY = 0x50, 0x21
_HOST, _HAS_PAYLOAD = 0x01, 0x80
_OTHER_SOURCES = (0x00, 0x11, FIRST_BAY)
_HEADER_BYTES = 6
_LONGEST_PAYLOAD_BYTES = 255


class Id(IntEnum):
    """The request for a setting is one above its own number, and the reply two above."""

    REQUEST_INFO = 0x0005
    STOP_UPDATES = 0x0012
    NO_FLASH_PROGRAMMING = 0x0018
    FAULT = 0x0080
    DETAILED_FAULT = 0x0081
    ENABLE = 0x0210
    REQUEST_POSITION = 0x0411
    VELOCITY = 0x0413
    LIMIT_SWITCH = 0x0423
    REQUEST_STATUS_BITS = 0x0429
    BACKLASH = 0x043A
    HOMING = 0x0440
    HOME = 0x0443
    MOVE_ABSOLUTE = 0x0453
    STOP = 0x0465
    REQUEST_STEPPER_STATUS = 0x0480
    REQUEST_SERVO_STATUS = 0x0490
    KEEP_ALIVE = 0x0492


_KNOWN_REPLIES = {
    *(0x0006, 0x0080, 0x0081, 0x0412, 0x0415, 0x0425, 0x042A),
    *(0x043C, 0x0442, 0x0444, 0x0464, 0x0466, 0x0481, 0x0491),
}


@dataclass(frozen=True)
class AptFrame:
    id: int
    payload: bytes
    """Of a header-only message, its two parameters."""


def short_frame(destination: int, message: int, first: int = 0, second: int = 0) -> bytes:
    """A header alone, with its two parameters."""
    return struct.pack("<HBBBB", message, first, second, destination, _HOST)


def long_frame(destination: int, message: int, payload: bytes) -> bytes:
    return struct.pack("<HHBB", message, len(payload), destination | _HAS_PAYLOAD, _HOST) + payload


def take_frame(pending: bytearray) -> AptFrame | None:
    """Cut the first whole frame from the buffer, dropping bytes that cannot begin one."""
    while len(pending) >= _HEADER_BYTES:
        message, length, destination, source = struct.unpack_from("<HHBB", pending)
        size = length if destination & _HAS_PAYLOAD else 0
        # A K10CR2 addresses some of its messages to 0.
        to_us = destination & ~_HAS_PAYLOAD in (0, _HOST)
        # Payloads are full of zeros, so a header from any other source must show more.
        known = source in _OTHER_SOURCES and destination and message in _KNOWN_REPLIES
        from_device = (source == USB_UNIT and message <= 0xFFF) or known
        if not (to_us and from_device) or size > _LONGEST_PAYLOAD_BYTES:
            del pending[0]
            continue
        end = _HEADER_BYTES + size
        if len(pending) < end:
            break
        frame = AptFrame(message, bytes(pending[_HEADER_BYTES:end] if size else pending[2:4]))
        del pending[:end]
        return frame
    return None
