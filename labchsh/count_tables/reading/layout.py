"""Find a sheet's header, or name its columns by their position."""

from itertools import zip_longest

from labchsh.count_tables.model import Remarks, TableOptions
from labchsh.count_tables.reading import headers
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.kwiat import LAYOUTS
from labchsh.count_tables.reading.numbers import looks_numeric, parse_number
from labchsh.count_tables.reading.settings import label_pair, letter
from labchsh.count_tables.reading.sheets import Row, Sheet
from labchsh.errors import InputError

_HEADER_WITHIN_ROWS = 200


def split_header(sheet: Sheet, options: TableOptions) -> Frame:
    """The names and the rows below them; titles above the header are dropped."""
    rows = sheet.rows
    if not rows:
        raise InputError("it is empty. Check that it is the right file.")
    head, remarks = rows[:_HEADER_WITHIN_ROWS], Remarks(warnings=list(sheet.warnings))
    wanted = {name.casefold() for name in options.columns.values()}
    scores = [_header_score(row, wanted) for row in head]
    if max(scores) >= 2:
        at = scores.index(max(scores))
        names, rows = [cell_name(cell) for cell in rows[at].cells], rows[at + 1 :]
        if rows and all(isinstance(cell, str) and headers.is_unit(cell) for cell in rows[0].cells):
            units = zip_longest(names, (str(c).strip("-–") for c in rows[0].cells), fillvalue="")
            names, rows = [f"{name} {unit}".strip() for name, unit in units], rows[1:]
        _refuse_data_above(head[:at], len(names))
    else:
        at = next((index for index, row in enumerate(head) if _is_data(row)), 0)
        above = rows[at - 1].cells if at and len(rows[at - 1].cells) > 1 else []
        rows = rows[at:]
        names = [cell_name(cell) for cell in above] or _names_by_position(rows[0], options)
        if not above and any(names):
            remarks.notes.append(f"It has no header; the columns are taken as {', '.join(names)}.")
    return Frame(names, rows, options, sheet.delimiter, remarks=remarks)


def cell_name(cell: str | float) -> str:
    """A header cell as text, without a comment sign before it."""
    return f"{cell:g}" if isinstance(cell, float) else cell.lstrip("#% ")


def _header_score(row: Row, wanted: set[str]) -> int:
    names = [cell_name(cell) for cell in row.cells]
    if _is_data(row) and not headers.outcome_columns(names):
        return 0
    known = [name for name in names if not looks_numeric(name)]
    roles = {name if name.casefold() in wanted else headers.role_of(name) for name in known}
    return len(roles - {None}) + len(headers.outcome_columns(names))


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell != ""]
    numeric = sum(map(looks_numeric, cells))
    labels = sum(bool(letter(cell) or label_pair(cell)) for cell in cells)
    return numeric > 0 and numeric + labels > max(1, len(cells) / 2)


def _refuse_data_above(above: list[Row], width: int) -> None:
    if sum(_is_data(row) and len(row.cells) > max(2, width - 2) for row in above) > 3:
        raise InputError("it has rows of data above its header too. Give those their own sheet.")


def _names_by_position(row: Row, options: TableOptions) -> list[str]:
    """The only layouts that need no header: labels with a count, and the Kwiat group's."""
    cells = row.cells
    if len(cells) in LAYOUTS and not options.columns and all(map(looks_numeric, cells)):
        powers = [abs(parse_number(cell) or 0) ** 2 for cell in cells[-4:]]
        if abs(sum(powers[:2]) - 1) < 0.01 and abs(sum(powers[2:]) - 1) < 0.01:
            return LAYOUTS[len(cells)]
    if len(cells) == 2 and label_pair(cells[0]):
        return ["projection", "counts"]
    if len(cells) == 3 and letter(cells[0]) and letter(cells[1]):
        return ["alice", "bob", "counts"]
    return [""] * len(cells)
