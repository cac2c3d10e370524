"""The Kwiat group's tomography files, as text or JSON. They are parsed, never executed."""

import json
import re
from collections.abc import Iterator
from typing import Any

from labchsh.count_tables.reading.headers import KETS, OUTCOMES
from labchsh.count_tables.reading.numbers import Cell
from labchsh.count_tables.reading.sheets import MAX_ROWS, Row, Sheet
from labchsh.errors import InputError

LAYOUTS: dict[int, list[str]] = {
    8: ["duration", "singles", "singles", "counts", *KETS],
    13: ["duration", *["singles"] * 4, *OUTCOMES, *KETS],
}
"""The columns of `tomo_input` by their number, for two photons."""

_ASSIGNED = r"^[ \t]*{}\s*=\s*(?:(?:np|numpy)\.array\s*\(\s*)?"
_FLAGS = re.MULTILINE | re.IGNORECASE
_CORRECTION = re.compile(
    r"""["'](\w{0,12}(?:window|efficiency|crosstalk))["']\]?\s*[=:]\s*(?:np\.array\()?"""
    r"(?:(\[[][\d\s.,]*)|([\d.]+))",
    _FLAGS,
)


def recognises(text: str) -> bool:
    is_json = re.match(r"""\s*\{(?!\s*["'][HVDARL]{2}["'])""", text)
    return bool(is_json or re.search(r"^[ \t]*(?:tomo_input[ \t]*=|conf[.[])", text, _FLAGS))


def read(text: str) -> Sheet:
    rows, intensities = _from_json(text) if text.lstrip().startswith("{") else _from_text(text)
    if len(rows) > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} measurements.")
    widths = {len(row) for row in rows}
    if widths in ({4}, {5}, {7}):
        raise InputError(
            "it is the tomography of one photon, and S needs pairs. Give a file with the "
            "coincidences of two photons, whose rows have 8 or 13 entries."
        )
    if len(widths) != 1 or not widths <= set(LAYOUTS):
        raise InputError(
            f"its rows have {' or '.join(map(str, sorted(widths))) or 0} entries. For two photons "
            "each has 8 (two detectors) or 13 (four), and decimals are written with a point."
        )
    intensities = intensities or [1.0] * len(rows)
    if len(intensities) != len(rows):
        raise InputError(
            f"it has {len(rows)} measurements but {len(intensities)} intensities. Give one each."
        )
    header = Row(0, [*LAYOUTS[widths.pop()], "intensity"])
    measured = zip(rows, intensities, strict=True)
    numbered = (Row(n, [*row, pump]) for n, (row, pump) in enumerate(measured, 1))
    return Sheet([header, *numbered], warnings=tuple(_unapplied(text)))


def _unapplied(text: str) -> Iterator[str]:
    for name, listed, single in _CORRECTION.findall(text):
        values = {float(value) for value in re.findall(r"\d+(?:\.\d*)?", listed or single)}
        if values - ({0} if "window" in name.lower() else {0, 1}):
            yield f"The file's {name} is not applied: the counts are fitted as they are."


def _from_text(text: str) -> tuple[list[list[Cell]], list[Cell]]:
    text = re.sub(r"#.*", "", text)
    given = len(re.findall(_ASSIGNED.format("tomo_input"), text, _FLAGS))
    if not given:
        raise InputError(
            "it holds the settings of a tomography (conf), and no counts. Give the data file "
            "that goes with it: the one with tomo_input."
        )
    if given > 1:
        raise InputError("tomo_input is given more than once. Keep one.")
    matrix = re.search(
        _ASSIGNED.format("tomo_input") + r"\[((?:\s*+\[[^][]*\]\s*+,?)*+)\s*\][ \t);]*$",
        text,
        _FLAGS,
    )
    if matrix is None:
        raise InputError("tomo_input is not a plain list of rows, [[…], […]]. Check its brackets.")
    pump = re.search(_ASSIGNED.format("intensity") + r"(?:\[([^][]*)\][ \t);]*$)?", text, _FLAGS)
    if pump and pump[1] is None:
        raise InputError("intensity is not a plain list of numbers. Write it out, or remove it.")
    rows = [_entries(row) for row in re.findall(r"\[([^][]*)\]", matrix[1])]
    return rows, _entries(pump[1]) if pump else []


def _entries(text: str) -> list[Cell]:
    return [_literal(entry.strip()) for entry in text.strip().removesuffix(",").split(",")]


def _literal(entry: Any) -> Cell:
    try:
        return float(entry)
    except (ValueError, TypeError, OverflowError):
        return str(entry)  # a complex amplitude, or a mistake that the reader will name


def _from_json(text: str) -> tuple[list[list[Cell]], list[Cell]]:
    try:
        document = json.loads(text)
        kets, data = document["measurement_states"], document["data"]
        rows = [
            [
                entry.get("integration_time", 1),
                *entry["counts"],
                *(amplitude for name in entry["basis"] for amplitude in kets[name]),
            ]
            for entry in data
        ]
        intensities = [_literal(entry.get("relative_intensity", 1)) for entry in data]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"this is not the Kwiat group's JSON format ({type(error).__name__}: {error!s:.80}). "
            'It needs "measurement_states", and "data" entries with "basis" and "counts".'
        ) from None
    return [[_literal(entry) for entry in row] for row in rows], intensities
