"""What each row projected on: from labels, polarizer angles, plate angles or kets."""

import re

import numpy as np

from labchsh.analysers.arms import analysers
from labchsh.analysers.mount import Mount
from labchsh.analysers.plate_optics import PlatePair, transmitted_vectors
from labchsh.analysers.wave_plates import WavePlates, require_wave_plates
from labchsh.bench.schema import ARMS
from labchsh.count_tables.model import ArmSettings, TableOptions
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.headers import degrees_per_unit
from labchsh.count_tables.reading.numbers import Cell, looks_numeric, parse_number
from labchsh.errors import InputError
from labchsh.physics.qubits import (
    POLARIZATIONS,
    Complexes,
    Reals,
    bloch_from_ket,
    linear_polarization,
)

_SYNONYMS = {"+": "D", "P": "D", "-": "A", "−": "A", "M": "A"}
_FREE_MOUNT = Mount(min_deg=-180.0, max_deg=180.0)
_MAX_ANGLE_DEG = 1080


def letter(cell: Cell) -> str | None:
    text = str(cell).strip("|<>⟨⟩' ").upper()
    return text if text in POLARIZATIONS else _SYNONYMS.get(text)


def label_pair(cell: Cell) -> tuple[str, str] | None:
    """Such as HV, "h v" or |H,V⟩."""
    text = re.sub(r"[|<>⟨⟩,;_/⊗' ]|(?<=\w)-(?=\w)", "", str(cell)[:20])
    first, second = map(letter, text) if len(text) == 2 else (None, None)
    return (first, second) if first and second else None


def ideal_analyser(arm: str, plates: PlatePair) -> WavePlates:
    return WavePlates(arm, {}, plates).with_plates(_FREE_MOUNT, _FREE_MOUNT, plates)


def known_analyser(options: TableOptions, arm: str) -> WavePlates | None:
    """The arm as the options describe it, if they do."""
    if options.bench is not None:
        of_the_bench = analysers(options.bench, options.bench.profiles())[ARMS.index(arm)]
        return require_wave_plates(of_the_bench, "The analysis of a count table")
    if options.order:
        return ideal_analyser(arm, PlatePair(qwp_first=options.order == "qwp-hwp"))
    return None


def arm_settings(frame: Frame, arm: str) -> list[ArmSettings]:
    """One reading of the arm's columns, or one for each plate order."""
    roles = frame.roles
    if f"{arm}_hwp" in roles:
        return _from_plates(frame, arm)
    if f"{arm}_qwp" in roles:
        raise InputError(
            f"{frame.name(f'{arm}_qwp')!r} gives a quarter-wave plate, but no column gives "
            f"{arm.title()}'s half-wave plate. Name it with --column {arm}_hwp=NAME."
        )
    if f"{arm}_h" in roles and f"{arm}_v" in roles:
        kets = np.column_stack([frame.amplitudes(roles[f"{arm}_{part}"]) for part in "hv"])
        return [_from_kets(frame, roles[f"{arm}_h"], kets)]
    if arm in roles:
        return [_from_one_column(frame, roles[arm])]
    return [from_labels(frame, arm)] if "label" in roles else []


def from_labels(frame: Frame, arm: str) -> ArmSettings:
    column = frame.roles["label"]
    pairs = [label_pair(cell) for cell in frame.cells(column)]
    frame.require([bool(pair) for pair in pairs], column, "is not two of H, V, D, A, R and L")
    return _from_letters([pair[ARMS.index(arm)] for pair in pairs if pair])


def angles_deg(frame: Frame, column: int) -> Reals:
    angles = frame.reals(column) * degrees_per_unit(frame.column_name(column))
    frame.require(np.abs(angles) <= _MAX_ANGLE_DEG, column, "is too large for an angle")
    return angles


def _from_letters(letters: list[str]) -> ArmSettings:
    return ArmSettings(np.array([POLARIZATIONS[name] for name in letters]), letters)


def _from_one_column(frame: Frame, column: int) -> ArmSettings:
    cells = frame.cells(column)
    if re.fullmatch(r"[\[(].+[,;].+[\])]", str(cells[0])[:200]):
        kets = [
            [parse_number(part) for part in re.split(r"[,;]", str(cell)[1:-1])] for cell in cells
        ]
        valid = [len(ket) == 2 and None not in ket for ket in kets]
        frame.require(valid, column, "is not a ket such as [1, 1j]")
        return _from_kets(frame, column, np.array(kets, dtype=np.complex128))
    if 2 * sum(map(looks_numeric, cells)) < len(cells):
        letters = [letter(cell) or "" for cell in cells]
        frame.require(list(map(bool, letters)), column, "is no angle, nor H, V, D, A, R or L")
        return _from_letters(letters)
    angles = angles_deg(frame, column).tolist()
    vectors = np.array([linear_polarization(angle) for angle in angles])
    return ArmSettings(vectors, [f"{angle:g}°" for angle in angles])


def _from_kets(frame: Frame, column: int, kets: Complexes) -> ArmSettings:
    norms = np.linalg.norm(kets, axis=1)
    frame.require((norms > 1e-3) & (norms < 10), column, "is not part of a ket of length near 1")
    vectors = bloch_from_ket(kets)
    return ArmSettings(vectors, [vector_name(vector) for vector in vectors.round(3).tolist()])


def vector_name(vector: list[float]) -> str:
    named = (name for name, axis in POLARIZATIONS.items() if list(axis) == vector)
    return next(named, "({:.3f}, {:.3f}, {:.3f})".format(*vector))


def _from_plates(frame: Frame, arm: str) -> list[ArmSettings]:
    has_qwp = f"{arm}_qwp" in frame.roles
    hwp = angles_deg(frame, frame.roles[f"{arm}_hwp"])
    qwp = angles_deg(frame, frame.roles[f"{arm}_qwp"]) if has_qwp else np.zeros_like(hwp)
    known = known_analyser(frame.options, arm)
    if frame.options.bench is not None and known and known.linear_only == has_qwp:
        raise InputError(
            f"the table and the bench disagree on whether {arm.title()} has a quarter-wave plate. "
            "Give the bench that took these counts."
        )
    if known and known.linear_only != has_qwp:
        options = [known]
    elif has_qwp:
        options = [ideal_analyser(arm, PlatePair(qwp_first=first)) for first in (True, False)]
    else:
        options = [ideal_analyser(arm, PlatePair(qwp_waves=0))]
    names = [
        f"QWP {q:g}° HWP {h:g}°" if has_qwp else f"HWP {h:g}°"
        for q, h in zip(qwp.round(1) + 0.0, hwp.round(2) + 0.0, strict=True)
    ]
    return [
        ArmSettings(
            transmitted_vectors(
                option.plates.qwp_first,
                option.qwp.axis_deg(qwp),
                option.hwp.axis_deg(hwp),
                option.plates.qwp_waves,
                option.plates.hwp_waves,
            ),
            names,
            option,
        )
        for option in options
    ]
