"""From a file's name to a result."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from labchsh.count_tables.analysis import exports
from labchsh.count_tables.analysis.chsh_table import analyze_chsh
from labchsh.count_tables.analysis.interpretation import Interpretation, interpret
from labchsh.count_tables.analysis.results import ChshResult, TomographyResult
from labchsh.count_tables.analysis.tomography_table import analyze_tomography, merged
from labchsh.count_tables.model import Kind, TableOptions
from labchsh.count_tables.reading import kwiat
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.layout import split_header
from labchsh.count_tables.reading.roles import with_roles
from labchsh.count_tables.reading.sheets import MAX_FILE_BYTES, Sheet, text_sheet, workbook_sheets
from labchsh.count_tables.reading.sweeps import SweepTable, sweep_of
from labchsh.errors import InputError, LabchshWarning
from labchsh.files.reading import decode, read_bytes
from labchsh.physics.qubits import Complexes
from labchsh.physics.tomography import fit_state

T = TypeVar("T")


def analyze(
    path: str | os.PathLike[str], options: TableOptions | None = None
) -> ChshResult | TomographyResult:
    """S or the state, whichever the count table gives. An InputError says what is missing."""
    chosen = options or TableOptions()

    def analyze_sheet(sheet: Sheet) -> ChshResult | TomographyResult:
        frame = split_header(sheet, chosen)
        result: ChshResult | TomographyResult
        if exports.is_export(frame) and chosen.kind != "tomography":
            result = exports.verified_chsh(frame)
        else:
            found = _interpreted(frame, chosen.kind)
            if found.grid is None:
                result = analyze_tomography(found.table, chosen)
            else:
                result = analyze_chsh(found.table, found.grid, chosen)
            if reason := found.table.readings.not_poisson:
                result.warnings.append(f"No error bar: {reason}")
        result.file, result.sheet, result.rows = str(path), sheet.title or None, len(frame.rows)
        result.columns = {role: frame.name(role) for role in frame.roles if role != "error"}
        result.simulated = exports.marked_simulated(frame)
        result.notes[:0] = frame.remarks.notes
        result.warnings[:0] = frame.remarks.warnings
        return result

    return _from_one_sheet(Path(path), chosen, analyze_sheet)


def state_from_counts(path: str | os.PathLike[str]) -> Complexes:
    """The maximum-likelihood density matrix from a count table of tomography."""
    options = TableOptions()

    def fit(sheet: Sheet) -> Complexes:
        frame = split_header(sheet, options)
        found = _interpreted(frame, "tomography")
        for warning in frame.remarks.warnings:
            warnings.warn(f"{path}: {warning}", LabchshWarning, stacklevel=2)
        return fit_state(*merged(found.table, options))

    try:
        return _from_one_sheet(Path(path), options, fit)
    except InputError as error:
        if "--" not in str(error):
            raise
        raise InputError(
            f"{error}\nOptions belong to `labchsh analyze`: run it with --save-state rho.npy, and "
            'set state = {density_matrix = "rho.npy"}.'
        ) from None


def read_sweep(path: str | os.PathLike[str], options: TableOptions | None = None) -> SweepTable:
    """Counts against the angle of one plate or polarizer."""
    chosen = options or TableOptions()
    return _from_one_sheet(
        Path(path), chosen, lambda sheet: sweep_of(with_roles(split_header(sheet, chosen)))
    )


def _interpreted(frame: Frame, kind: Kind | None) -> Interpretation:
    if exports.is_export(frame):
        return Interpretation(exports.projections(frame), None)
    return interpret(with_roles(frame), kind)


def _read_sheets(path: Path) -> list[Sheet]:
    """By content, since files are often misnamed."""
    content = read_bytes(path, MAX_FILE_BYTES)
    try:
        if content.startswith(b"PK\x03\x04"):
            return workbook_sheets(content)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                "it is an old or password-protected Excel file. Save it as a plain .xlsx or CSV."
            )
        text = decode(content, "it").text
        return [kwiat.read(text) if kwiat.recognises(text) else text_sheet(text)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_one_sheet(path: Path, options: TableOptions, read: Callable[[Sheet], T]) -> T:
    """Read the sheet that is named, or else the only one that can be meant."""
    sheets = _read_sheets(path)
    titles = ", ".join(repr(sheet.title) for sheet in sheets if sheet.title) or "none"
    if options.sheet is not None:
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == options.sheet.casefold()]
    if not sheets:
        raise InputError(f"{path} has no sheet {options.sheet!r}. Its sheets: {titles}.")
    done: list[tuple[Sheet, T]] = []
    failed: list[tuple[Sheet, InputError]] = []
    for sheet in sheets:
        try:
            done.append((sheet, read(sheet)))
        except InputError as error:
            failed.append((sheet, error))
        if len(done) > 1:
            raise InputError(
                f"{path} has counts on more than one of its sheets ({titles}). "
                "Choose one with --sheet NAME."
            )
    # A flawed sheet must not lose to a smaller one beside it, such as a sheet of predictions.
    least = len(done[0][0].rows) if done else 0
    rivals = [
        pair for pair in failed if len(pair[0].rows) >= least and _has_counts(pair[0], options)
    ]
    if done and not rivals:
        return done[0][1]
    sheet, problem = max(rivals or failed, key=lambda pair: len(pair[0].rows))
    if len(sheets) == 1:
        raise InputError(f"{path}: {problem}")
    raise InputError(
        f"{path}, sheet {sheet.title!r}: {problem}\nFor another of {titles}, add --sheet NAME."
    )


def _has_counts(sheet: Sheet, options: TableOptions) -> bool:
    try:
        return bool(
            with_roles(split_header(sheet, options)).roles.keys() & {"counts", "rate", "pp"}
        )
    except InputError:
        return False
