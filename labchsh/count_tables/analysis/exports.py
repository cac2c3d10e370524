"""Our own CSV exports, which say themselves which rows count."""

from dataclasses import replace

import numpy as np

from labchsh.count_tables.analysis.chsh_table import refuse_beyond_quantum, sign_pattern
from labchsh.count_tables.analysis.results import ChshResult, Term
from labchsh.count_tables.analysis.tomography_table import FULL_RANK, rank
from labchsh.count_tables.model import MAX_PAIRS, ArmSettings, CountTable, Indices, Readings
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.sheets import Row
from labchsh.errors import InputError
from labchsh.log.columns import COINCIDENCES, INDEX
from labchsh.physics.chsh import SETTING_NAMES, SIGNS, TERM_LABELS, TERMS
from labchsh.physics.qubits import Reals
from labchsh.records import BareGate, Counts
from labchsh.verdict.judging import decide

_AGAIN = "Export the run again, and leave its rows and columns as they are."


def is_export(frame: Frame) -> bool:
    return {"phase", "swap_alice", "swap_bob"} <= {_plain(name) for name in frame.names}


def marked_simulated(frame: Frame) -> bool:
    """Any table may carry the mark, such as a part of an export."""
    columns = [column for column, name in enumerate(frame.names) if _plain(name) == "simulated"]
    cells = {str(cell).casefold() for column in columns for cell in frame.cells(column)}
    return bool(cells - {"", "0", "0.0", "0,0", "0.00", "0,00", "false", "no", "simulated"})


def verified_chsh(frame: Frame) -> ChshResult:
    """The run's own verdict again: the unmarked rows of its last verification."""
    frame = _acquisitions(frame)
    status = _texts(frame, "status")[0]
    verifying = np.array(_texts(frame, "phase")) == "verify"
    if status != "completed" or not verifying.any():
        raise InputError(
            f"this run is {status!r} and has no finished verification, and the search's counts "
            "give a biased S. Finish it with `labchsh resume` and export it again."
        )
    looks = _numbers(frame, "iteration")
    in_look = verifying & (looks == looks[verifying].max())
    numbers = _numbers(frame, INDEX)
    if np.any(np.diff(numbers[np.argmax(in_look) :]) != 1):
        raise InputError(f"acquisitions of the verification are missing. {_AGAIN}")
    used = _rows(frame, in_look & _unmarked(frame))
    alpha, share = frame.options.alpha or _share(used, "alpha"), _share(used, "alpha_share")
    found = decide(_gates(used), alpha, int(looks[verifying].max()), share, window_s=None)
    result = ChshResult(
        **found.model_dump(include={"s", "s_error", "s_lower", "p_value", "violated"}),
        alpha=alpha,
        sign_pattern=sign_pattern(list(SIGNS)),
        choices=1,
        alpha_share=share,
        correlations=[
            Term(
                alice=SETTING_NAMES[a],
                bob=SETTING_NAMES[b],
                **term.model_dump(exclude={"settings"}),
            )
            for term, (a, b) in zip(found.correlations, TERMS, strict=True)
        ],
        notes=[
            f"An export of a run: S is from the {len(used.rows)} unmarked rows of its last "
            "verification. `labchsh show` has the run's warnings."
        ],
    )
    refuse_beyond_quantum(result)
    return result


def projections(frame: Frame) -> CountTable:
    """Every unmarked row, for tomography."""
    frame = _acquisitions(frame)
    frame = _rows(frame, _unmarked(frame))
    arms = []
    for arm in ("alice", "bob"):
        vectors = np.column_stack([_numbers(frame, f"{arm}_{axis}") for axis in "xyz"])
        unit = np.abs(np.linalg.norm(vectors, axis=1) - 1) < 0.02
        frame.require(unit, _column(frame, f"{arm}_x"), "is not part of a unit vector")
        arms.append(ArmSettings(vectors * (1 - 2 * _swaps(frame, arm))[:, None], []))
    table = CountTable(arms[0], arms[1], Readings(_counts(frame), _gate_s(frame), timed=True))
    if rank(table) < FULL_RANK:
        raise InputError(
            'the settings of this run do not determine the state. Use strategy = "tomography".'
        )
    return table


def _plain(name: str) -> str:
    return name.casefold().replace(" ", "_")


def _column(frame: Frame, name: str) -> int:
    names = [_plain(name) for name in frame.names]
    if name not in names:
        raise InputError(f"this export lacks its column {name!r}. {_AGAIN}")
    return names.index(name)


def _numbers(frame: Frame, name: str) -> Reals:
    return frame.reals(_column(frame, name))


def _texts(frame: Frame, name: str) -> list[str]:
    return [str(cell).casefold() for cell in frame.cells(_column(frame, name))]


def _rows(frame: Frame, chosen: np.typing.NDArray[np.bool_]) -> Frame:
    if not chosen.any():
        raise InputError(f"rows are missing, marked in 'doubt' or changed in 'settings'. {_AGAIN}")
    return replace(frame, rows=[frame.rows[index] for index in np.flatnonzero(chosen)])


def _unmarked(frame: Frame) -> np.typing.NDArray[np.bool_]:
    return np.array([doubt == "" for doubt in _texts(frame, "doubt")])


def _acquisitions(frame: Frame) -> Frame:
    """Each once and in order, however the file was sorted or pasted."""
    _column(frame, "simulated")
    frame = _rows(frame, np.array([len(row.cells) > 2 for row in frame.rows], dtype=bool))
    if len(set(_texts(frame, "guid"))) > 1:
        raise InputError("it holds more than one run. Analyse each run's export by itself.")
    by_number: dict[float, Row] = {}
    for number, row in zip(_numbers(frame, INDEX).tolist(), frame.rows, strict=True):
        if by_number.setdefault(number, row).cells != row.cells:
            raise InputError(f"acquisition {number:g} is there twice, with other values. {_AGAIN}")
    return replace(frame, rows=[by_number[number] for number in sorted(by_number)])


def _share(frame: Frame, name: str) -> float:
    values = _numbers(frame, name)
    frame.require((values > 0) & (values <= 1), _column(frame, name), "is not between 0 and 1")
    return float(values.min())


def _swaps(frame: Frame, arm: str) -> Indices:
    swaps = _numbers(frame, f"swap_{arm}")
    frame.require(np.isin(swaps, (0, 1)), _column(frame, f"swap_{arm}"), "is not 0 or 1")
    return swaps.astype(np.intp)


def _counts(frame: Frame) -> Reals:
    four = any(cell for name in COINCIDENCES[1:] for cell in _texts(frame, name))
    columns = []
    for name in COINCIDENCES if four else COINCIDENCES[:1]:
        counts = _numbers(frame, name)
        valid = (counts >= 0) & (counts % 1 == 0) & (counts.cumsum() <= MAX_PAIRS)
        frame.require(valid, _column(frame, name), "is not a count")
        columns.append(counts)
    return np.column_stack(columns)


def _gates(frame: Frame) -> list[BareGate]:
    """A verification's rows, which must have each term with each swap equally often."""
    gate_s, swaps = _gate_s(frame), 2 * _swaps(frame, "alice") + _swaps(frame, "bob")
    labels, counts = _texts(frame, "settings"), _counts(frame).astype(int)
    for label in TERM_LABELS:
        rows = np.array(labels) == label
        if np.ptp(np.bincount(swaps[rows], minlength=4)) or not counts[rows].any():
            raise InputError(f"the gates of E({label}) are incomplete. {_AGAIN}")
    return [
        BareGate(label, bool(swap // 2), bool(swap % 2), Counts(time_s, tuple(pairs), None))
        for label, swap, time_s, pairs in zip(labels, swaps, gate_s, counts.tolist(), strict=True)
    ]


def _gate_s(frame: Frame) -> Reals:
    gate_s = _numbers(frame, "gate_s")
    frame.require(gate_s > 0, _column(frame, "gate_s"), "is not above zero")
    return gate_s
