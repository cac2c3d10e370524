"""The replies, status codes and numbers of the Elliptec protocol."""

import re

REPLY = re.compile(
    rb"[0-9A-F](?:(?:GS|BS)[0-9A-F]{2}|(?:PO|BO|GJ)[0-9A-F]{8}|IN[0-9A-Z]{18}[0-9A-F]{12})"
)
OK, MECHANICAL_TIMEOUT, BUSY = "00", "02", "09"
ERRORS = {
    "01": "a communication timeout",
    MECHANICAL_TIMEOUT: "a mechanical timeout",
    "03": "an unknown command",
    "04": "a value out of range",
    "05": "that it is isolated",
    "06": "that its isolation has ended",
    "07": "an initialisation error",
    "08": "that it is too hot",
    BUSY: "that it is still moving",
    "0A": "a sensor error",
    "0B": "a motor error",
    "0C": "a target beyond its travel",
    "0D": "too much current",
}


def encode_pulses(pulses: int) -> str:
    return pulses.to_bytes(4, "big", signed=True).hex().upper()


def decode_pulses(digits: str) -> int:
    return int.from_bytes(bytes.fromhex(digits), "big", signed=True)


def unwrapped(angle_deg: float, near_deg: float) -> float:
    """A mount at −0.01° may report that, or 359.99°."""
    return angle_deg + 360 * round((near_deg - angle_deg) / 360)
