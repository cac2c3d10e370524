"""Decide what a table is: CHSH or tomography, and in which order the plates stood."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from labchsh.bench.schema import ARMS
from labchsh.count_tables.analysis.chsh_table import Grid
from labchsh.count_tables.analysis.tomography_table import FULL_RANK, rank
from labchsh.count_tables.model import ArmSettings, CountTable, Kind
from labchsh.count_tables.reading.frame import Frame
from labchsh.count_tables.reading.readings import drop_copied_rows, readings_of
from labchsh.count_tables.reading.roles import listing
from labchsh.count_tables.reading.settings import arm_settings, from_labels
from labchsh.count_tables.reading.sweeps import swept_role
from labchsh.errors import InputError

_ASK_ORDER = (
    "the result depends on which plate the light meets first, and the angles fit either order. "
    "Add --order qwp-hwp or --order hwp-qwp, or --bench FILE if the arms differ."
)


@dataclass(frozen=True)
class Interpretation:
    table: CountTable
    grid: Grid | None
    """Set for a CHSH table; None for tomography."""


def interpret(frame: Frame, kind: Kind | None) -> Interpretation:
    drop_copied_rows(frame)
    readings = readings_of(frame)
    if frame.options.efficiency and readings.counts.shape[1] == 1:
        raise InputError(
            "--efficiency is for four detectors, and this table has two. Leave it out."
        )
    arms = [arm_settings(frame, arm) for arm in ARMS]
    if not all(arms):
        raise _no_settings(frame, ARMS[bool(arms[0])])
    tables = [CountTable(alice, bob, readings) for alice, bob in product(*arms)]
    grids = [Grid.of(table) for table in tables]
    spanning = [table for table in tables if kind != "chsh" and rank(table) == FULL_RANK]
    testing = [
        Interpretation(table, grid)
        for table, grid in zip(tables, grids, strict=True)
        if kind != "tomography" and grid and len(grid.quartets())
    ]
    # In the wrong order, a CHSH table's plates can span the state space too.
    rivals = [one for one in testing if all(one.table is not table for table in spanning)]
    if spanning and (not rivals or any(map(_standard_projections, spanning))):
        return Interpretation(_one_order(frame, spanning, len(tables) > 1), None)
    if spanning or any(not _same_cells(one, testing[0]) for one in testing):
        raise InputError(_ASK_ORDER + " For a CHSH table, --kind chsh may settle it too.")
    if testing:
        return testing[0]
    raise _insufficient(frame, tables, grids[0], kind)


def _standard_projections(table: CountTable) -> bool:
    return all(np.abs(vectors).max(axis=1).min() > 0.999 for vectors in table.projections())


def _same_cells(left: Interpretation, right: Interpretation) -> bool:
    """Whether both sort the rows into the same outcomes, whatever they call them."""

    def cells(one: Interpretation) -> list[list[int]]:
        assert one.grid is not None
        found = []
        for bases in (one.grid.alice, one.grid.bob):
            for labels in (bases.index, 2 * bases.index + bases.flipped):
                _, first, group = np.unique(labels, return_index=True, return_inverse=True)
                found.append(first[group].tolist())
        return found

    return cells(left) == cells(right)


def _one_order(frame: Frame, spanning: list[CountTable], was_open: bool) -> CountTable:
    table = spanning[0]
    if len(spanning) > 1:
        if "label" not in frame.roles:
            raise InputError(_ASK_ORDER)
        frame.remarks.notes.append(
            "The plate order is open, so the labels were used (see --order)."
        )
        return CountTable(from_labels(frame, "alice"), from_labels(frame, "bob"), table.readings)
    if was_open:
        first = [_first_plate(arm) for arm in (table.alice, table.bob)]
        where = first[0] if first[0] == first[1] else "Alice's {} and Bob's {}".format(*first)
        frame.remarks.notes.append(
            f"The light meets the {where} first: no other order spans the state space."
        )
    return table


def _first_plate(arm: ArmSettings) -> str:
    return "QWP" if arm.analyser is None or arm.analyser.plates.qwp_first else "HWP"


def _no_settings(frame: Frame, arm: str) -> InputError:
    if swept_role(frame):
        return _is_a_sweep(frame)
    return InputError(
        f"no column is recognised as {arm.title()}'s setting; {listing(frame)}. Name it with "
        f"--column {arm}=NAME (polarizer angles or letters), --column {arm}_hwp=NAME (plate "
        "angles) or --column label=NAME (HH, HV, …)."
    )


def _is_a_sweep(frame: Frame) -> InputError:
    return InputError(
        f"only {frame.name(swept_role(frame) or '')!r} changes from row to row. A sweep of one "
        "angle gives neither S nor a state. To fit its minimum: labchsh calibrate --sweep FILE"
    )


def _insufficient(
    frame: Frame, tables: list[CountTable], grid: Grid | None, kind: Kind | None
) -> InputError:
    if swept_role(frame):
        return _is_a_sweep(frame)
    reasons = []
    if kind != "tomography":
        reasons.append(f"S cannot be formed: {_chsh_gap(frame, grid)}")
    if kind != "chsh":
        flat = all(np.abs(vectors[:, 1]).max() < 0.02 for vectors in tables[0].projections())
        why = ", and none is a circular polarization" if flat else ""
        reasons.append(
            f"The state is not determined: the rows fix {max(map(rank, tables))} of its "
            f"{FULL_RANK} parameters{why}. Tomography "
            "needs at least every pair of H, V, D and R."
        )
    distinct = 0 if grid is None else int(np.count_nonzero(grid.exposure[..., 0]))
    what = f"its {len(frame.rows)} rows are not enough"
    if 0 < 2 * distinct <= len(frame.rows):
        settings = f"{distinct} combinations" if distinct > 1 else "one combination"
        what = f"its {len(frame.rows)} rows only repeat {settings} of settings"
    return InputError("\n  ".join([f"{what}.", *reasons]))


def _chsh_gap(frame: Frame, grid: Grid | None) -> str:
    if grid is None:
        return "an arm has too many different settings. Keep the rows of the test alone."
    for arm, bases in zip(ARMS, (grid.alice, grid.bob), strict=True):
        if len(bases.names) < 2:
            return f"{arm.title()} measures in one basis only, and CHSH needs two in each arm."
        if not bases.flipped.any() and not grid.exposure[..., 1:].any():
            hint = (
                f" If the angles are a half-wave plate's, add --column {arm}_hwp="
                f"{frame.roles[arm] + 1} (likewise for the other arm); if they are radians, put "
                '"rad" in the header.'
                if arm in frame.roles and bases.names[0].endswith("°")
                else ""
            )
            return f"none of {arm.title()}'s settings has its orthogonal partner.{hint}"
    measured = grid.exposure.sum(axis=3) > 0
    # The nearly complete correlations are the ones that were meant.
    gaps = sorted(np.argwhere(~measured).tolist(), key=lambda at: -measured[at[0], at[1]].sum())
    if not gaps:
        return "a pair of bases has no coincidences at all. Count for longer."
    shown = [
        f"({(grid.alice.names, grid.alice.opposite_names)[outcome // 2][a]}, "
        f"{(grid.bob.names, grid.bob.opposite_names)[outcome % 2][b]})"
        for a, b, outcome in gaps[:4]
    ]
    more = f" and {len(gaps) - 4} more" if len(gaps) > 4 else ""
    return f"no row gives {', '.join(shown)}{more}. Each E needs all four outcomes."
