"""The number types that options take."""

import argparse
import math
import re
from collections.abc import Callable

_UNITS_S = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_FEWEST_BARE_SECONDS = 60


def number_within(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text.replace("−", "-"))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {low:g} to {high:g}")
        return value

    return parse


def duration_s(text: str) -> float:
    """A bare number is in seconds, unless it is so small that hours were probably meant."""
    found = re.fullmatch(r"(\d*\.?\d+(?:e\d)?) *(s|min|h|d)?", text.strip().lower())
    seconds = float(found[1]) * _UNITS_S[found[2] or "s"] if found else math.nan
    if not (found and seconds > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90s, 30min, 1.5h or 2d")
    if not found[2] and seconds < _FEWEST_BARE_SECONDS:
        raise argparse.ArgumentTypeError(
            f"{found[1]} needs a unit: write {found[1]}h, {found[1]}min or {found[1]}s"
        )
    if not 1 <= seconds <= 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time from 1 s to 30 years")
    return seconds


def whole_number_within(low: int, high: int, noun: str = "a whole number") -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not {noun} from {low} to {high}")
        return int(text)

    return parse
