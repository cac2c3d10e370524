"""Give each column its role, and keep the rows that hold data."""

import re
from collections import defaultdict
from itertools import pairwise

from labchsh.count_tables.reading import headers
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.layout import cell_name
from labchsh.count_tables.reading.numbers import looks_numeric, parse_number
from labchsh.count_tables.reading.settings import label_pair
from labchsh.count_tables.reading.sheets import Row
from labchsh.errors import InputError

# A channel with less than this share of the brightest is taken to be unconnected.
_IDLE_CHANNEL_SHARE = 0.05
_FEW_VALUES = 3
# A spreadsheet's #DIV/0! or #N/A is a damaged row, not a comment.
_COMMENT = re.compile(r"#(?!N/A$|#|[A-Z/0]+[!?]$)|##+ ")
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.IGNORECASE)


def with_roles(frame: Frame) -> Frame:
    """Give the columns their roles, and drop the rows that hold no data."""
    given = _given_columns(frame)
    candidates: dict[str, list[int]] = defaultdict(list)
    for column, name in enumerate(frame.names):
        if column not in given.values() and (role := headers.role_of(name)):
            candidates[role].append(column)
    outcomes = headers.outcome_columns(frame.names)
    if outcomes and not given.keys() & {"counts", "rate"}:
        for role in ("counts", "rate", "channel"):
            candidates.pop(role, None)
        candidates.update({role: [column] for role, column in outcomes.items()})
    _drop_overruled(candidates, given)
    used = [column for role, found in candidates.items() if role != "error" for column in found]
    frame.rows = _data_rows(frame, [*used, *(c for c in given.values() if c is not None)])
    frame.roles = {role: column for role, column in given.items() if column is not None}
    _choose_columns(frame, candidates)
    if "label" not in given and not frame.roles.keys() & {"label", "alice", "bob"}:
        _find_labels(frame)
    if not given.keys() & {"time", "samples"} and frame.options.time_s is None:
        _refuse_unnamed_times(frame)
    return frame


def _given_columns(frame: Frame) -> dict[str, int | None]:
    given: dict[str, int | None] = {}
    folded = [name.casefold() for name in frame.names]
    for role, name in frame.options.columns.items():
        if role not in headers.ROLES:
            raise InputError(f"--column {role}: the roles are {', '.join(headers.ROLES)}.")
        if folded.count(name.casefold()) == 1:
            given[role] = folded.index(name.casefold())
        elif name.casefold() == "none":
            given[role] = None
        elif re.fullmatch(r"[1-9][0-9]{0,2}", name) and int(name) <= len(folded):
            given[role] = int(name) - 1
        else:
            raise InputError(
                f"--column {role}={name} names no single column. Give a name or a number: "
                f"{listing(frame)}."
            )
    columns = [column for column in given.values() if column is not None]
    if len(set(columns)) < len(columns):
        raise InputError("--column gives one column two roles. Give each its own.")
    return given


def listing(frame: Frame) -> str:
    """The columns' numbers and names, for a message."""
    shown = ", ".join(f"{n} {name[:40]!r}" for n, name in enumerate(frame.names[:40], 1) if name)
    return f"the columns are {shown}" if shown else f"its {len(frame.names)} columns have no header"


def _drop_overruled(candidates: dict[str, list[int]], given: dict[str, int | None]) -> None:
    """What an option names, or a more exact column gives, is not looked for again."""
    named = {role for role, column in given.items() if column is not None}
    overruled = set(given)
    if named & set(headers.VALUE_ROLES):
        overruled |= {"counts", "rate", "channel"}
    if candidates.keys() & {"counts", "rate"}:
        overruled.add("channel")
    for arm in ("alice", "bob"):
        exact = {f"{arm}_{part}" for part in ("hwp", "qwp", "h", "v")}
        if named & {arm, "label"}:
            overruled |= exact
        if "label" in named or exact & (named | candidates.keys() - overruled):
            overruled.add(arm)
    for role in overruled:
        candidates.pop(role, None)


def _data_rows(frame: Frame, used: list[int]) -> list[Row]:
    kept, skipped = [], []
    for row in frame.rows:
        cells = [row.cell(column) for column in used] or row.cells
        filled = [cell for cell in row.cells if cell != ""]
        first = filled[0]
        if all(cell == "" for cell in cells) or [cell_name(c) for c in row.cells] == frame.names:
            continue
        remark = len(filled) == 1 and not (looks_numeric(first) or label_pair(first))
        if remark or _COMMENT.match(str(first)) or _SUMMARY.fullmatch(str(first)):
            skipped.append(row.number)
            continue
        if frame.delimiter in (",", " ") and any(map(looks_numeric, row.cells[len(frame.names) :])):
            raise InputError(
                f"row {row.number} has more cells than the header. If its numbers contain commas "
                "or spaces, save the file with semicolons or tabs between the cells."
            )
        kept.append(row)
    if skipped:
        shown = ", ".join(map(str, skipped[:10])) + (", …" if len(skipped) > 10 else "")
        frame.remarks.notes.append(f"Skipped as remarks or totals: row {shown}.")
    if not kept:
        raise InputError("it has no rows of data. Check that it is the right file.")
    return kept


def _choose_columns(frame: Frame, candidates: dict[str, list[int]]) -> None:
    errors = candidates.pop("error", [])
    if channels := candidates.pop("channel", []):
        column = _live_channel(frame, channels)
        candidates["rate" if headers.is_rate(frame.names[column]) else "counts"] = [column]
    if "label" in candidates:
        labels = [c for c in candidates["label"] if any(map(label_pair, frame.cells(c)))]
        candidates["label"] = labels
    for arm in candidates.keys() & {"alice", "bob"}:  # beside "alpha", A and A′ are singles
        named = [c for c in candidates[arm] if headers.words(frame.names[c]) != [arm[0]]]
        candidates[arm] = named or candidates[arm]
    if "time" in candidates:
        candidates["time"] = _durations(frame, candidates["time"])
    for role, columns in candidates.items():
        if len(columns) > 1:
            raise _several(frame, role, columns)
        if columns:
            frame.roles[role] = columns[0]
    values = [frame.name(role) for role in ("counts", "rate") if role in frame.roles]
    for column in errors:
        if values and headers.is_error_of(frame.names[column], values[0]):
            frame.roles.setdefault("error", column)


def _several(frame: Frame, role: str, columns: list[int]) -> InputError:
    shown = " and ".join(f"{column + 1} ({frame.names[column]!r})" for column in columns)
    text = f"columns {shown} could each be {role!r}. Choose with --column {role}={columns[0] + 1}."
    if role in headers.VALUE_ROLES:
        text += " With four detectors, name each of pp, pm, mp and mm that way."
    return InputError(text)


def _live_channel(frame: Frame, columns: list[int]) -> int:
    totals = {column: float(frame.reals(column).sum()) for column in columns}
    live = [c for c in columns if totals[c] >= _IDLE_CHANNEL_SHARE * max(totals.values())]
    if len(live) != 1:
        raise _several(frame, "counts", live or columns)
    if len(columns) > 1:
        frame.remarks.notes.append(
            f"{frame.names[live[0]]!r} is the only coincidence channel with a signal."
        )
    return live[0]


def _durations(frame: Frame, columns: list[int]) -> list[int]:
    """Without the columns that tell when a row was taken."""
    if explicit := [column for column in columns if headers.says_duration(frame.names[column])]:
        return explicit
    durations = []
    for column in columns:
        cells = frame.cells(column)
        if all(re.search(r"\d:\d\d", str(cell)) for cell in cells):
            continue
        if len(cells) > 3 and all(a < b for a, b in pairwise(frame.reals(column, "s"))):
            raise InputError(
                f"{frame.names[column]!r} rises from row to row, like a clock. If it is the "
                f"counting time, add --column time={column + 1}; if not, --column time=none."
            )
        durations.append(column)
    return durations


def _find_labels(frame: Frame) -> None:
    """A column of HH, HV, … speaks for itself, whatever its name."""
    found = [c for c in range(len(frame.names)) if all(map(label_pair, frame.cells(c)))]
    if len(found) == 1:
        frame.roles["label"] = found[0]


def _refuse_unnamed_times(frame: Frame) -> None:
    """Counting times that are overlooked can fake a violation."""
    roles = frame.roles.keys()
    if roles & {"time", "samples", "rate"} or "counts" not in roles or len(frame.rows) < 16:
        return
    for column, name in enumerate(frame.names):
        if column in frame.roles.values() or headers.role_of(name) or headers.is_no_time(name):
            continue
        values = {parse_number(cell) for cell in set(frame.cells(column))}
        sizes = [value.real if value else 0.0 for value in values]
        if len(sizes) <= _FEW_VALUES and 0 < 1.2 * min(sizes) <= max(sizes):
            raise InputError(
                f"{frame.column_name(column)!r} is not recognised, and looks as if it could be "
                f"the counting time. If it is, add --column time={column + 1}; if not, "
                "--column time=none."
            )
