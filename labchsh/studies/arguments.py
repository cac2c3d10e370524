"""Check what a caller asks for, in words that suit Python and the command line alike."""

import math

import numpy as np

from labchsh.bench.plugins import STRATEGIES, installed
from labchsh.errors import InputError


def whole_number(keyword: str, value: object, most: float = math.inf) -> int:
    """A number from 1 to `most`. As on the command line, 1e4 is whole."""
    name = f"{keyword}/--{keyword.removesuffix('_s').replace('_', '-')}"
    number = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(number, bool) or not isinstance(number, int | np.integer):
        raise InputError(f"{name} must be a whole number such as 10, not {value!r:.40}.")
    if not 1 <= number <= most:
        allowed = "1 or more" if most == math.inf else f"from 1 to {most:,}"
        raise InputError(f"{name} must be {allowed}, not {number:,}.")
    return int(number)


def strategy_name(value: object) -> str:
    """That of an installed strategy, given in any letter case."""
    names = sorted(installed(STRATEGIES))
    if not isinstance(value, str) or value.lower() not in names:
        raise InputError(
            f"No strategy is named {value!r:.40}. Choose one of those installed: "
            f"{', '.join(names)}."
        )
    return value.lower()
