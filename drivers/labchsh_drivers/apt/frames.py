"""The framing of Thorlabs' APT protocol: a six-byte header, then perhaps a payload."""

import struct
from dataclasses import dataclass
from enum import IntEnum

CHANNEL = 1
_HOST, _DEVICE, _HAS_PAYLOAD = 0x01, 0x50, 0x80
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
    VELOCITY = 0x0413
    BACKLASH = 0x043A
    HOMING = 0x0440
    HOME = 0x0443
    MOVE_ABSOLUTE = 0x0453
    STOP = 0x0465
    REQUEST_STEPPER_STATUS = 0x0480
    REQUEST_SERVO_STATUS = 0x0490
    KEEP_ALIVE = 0x0492


@dataclass(frozen=True)
class AptFrame:
    id: int
    payload: bytes
    """Of a header-only message, its two parameters."""


def short_frame(message: int, first: int = 0, second: int = 0) -> bytes:
    """A header alone, with its two parameters."""
    return struct.pack("<HBBBB", message, first, second, _DEVICE, _HOST)


def long_frame(message: int, payload: bytes) -> bytes:
    return struct.pack("<HHBB", message, len(payload), _DEVICE | _HAS_PAYLOAD, _HOST) + payload


def take_frame(pending: bytearray) -> AptFrame | None:
    """Cut the first whole frame from the buffer, dropping bytes that cannot begin one."""
    while len(pending) >= _HEADER_BYTES:
        message, length, destination, source = struct.unpack_from("<HHBB", pending)
        size = length if destination & _HAS_PAYLOAD else 0
        # A K10CR2 addresses some of its messages to 0.
        to_us = destination & ~_HAS_PAYLOAD in (0, _HOST)
        if not to_us or source != _DEVICE or size > _LONGEST_PAYLOAD_BYTES or message > 0xFFF:
            del pending[0]
            continue
        end = _HEADER_BYTES + size
        if len(pending) < end:
            break
        frame = AptFrame(message, bytes(pending[_HEADER_BYTES:end] if size else pending[2:4]))
        del pending[:end]
        return frame
    return None
