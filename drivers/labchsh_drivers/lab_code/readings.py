"""Counts, angles and flags from whatever a lab's code returns. A missing one is never zero."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def whole_counts(reading: object, names: Sequence[str]) -> dict[str, int] | None:
    """By name, less those called "skip". None unless each is a whole number, 0 or more."""
    if len(found := _numbers(reading)) != len(names):
        return None
    numbers = dict(zip(names, found, strict=True))
    numbers.pop("skip", None)
    if all(number >= 0 and number.is_integer() for number in numbers.values()):
        return {name: int(number) for name, number in numbers.items()}
    return None


def one_number(reading: object) -> float:
    """NaN for anything else."""
    found = _numbers(reading)
    return found[0] if len(found) == 1 else math.nan


def flag(reading: object) -> bool | None:
    """None unless it is true, false or a number, which may be given as text."""
    if (text := str(reading).strip().lower()) in ("true", "false"):
        return text == "true"
    return None if math.isnan(number := one_number(reading)) else bool(number)


def _numbers(reading: Any) -> list[float]:
    """All that it holds, however nested, with NaN for whatever is masked or is no number."""
    if isinstance(reading, list | tuple):
        return [number for part in reading for number in _numbers(part)]
    if reading is np.ma.masked or isinstance(reading, bool | np.bool_):  # True says "done"
        return [math.nan]
    try:
        array = np.ma.asarray(reading)
        if array.ndim:
            return _numbers(list(array.ravel()))
        is_plain = bool(np.isscalar(reading)) or array[()] is reading
        return [float(reading)] if is_plain else _numbers(array[()])
    except (TypeError, ValueError, OverflowError):
        return [math.nan]
