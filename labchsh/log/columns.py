"""The log's columns, and acquisitions as rows of them. A missing value is NaN, never zero."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from labchsh.motion.times import PLATES
from labchsh.records import Acquisition, Counts, SearchEstimate


class Column(NamedTuple):
    label: str
    unit: str = ""
    is_text: bool = False


INDEX = "acquisition"
COINCIDENCES = tuple(f"coincidences_{ports}" for ports in ("pp", "pm", "mp", "mm"))
SINGLES = ("singles_alice_p", "singles_alice_m", "singles_bob_p", "singles_bob_m")

COLUMNS: dict[str, Column] = {
    INDEX: Column("Acquisition"),
    "time_unix_s": Column("End of the gate since 1970", "s"),
    "elapsed_s": Column("Table time", "s"),
    "phase": Column("Phase", is_text=True),
    "iteration": Column("Iteration or look"),
    "settings": Column("Settings measured", is_text=True),
    **{
        f"{arm}_{axis}": Column(f"Bloch {axis} of {arm.title()}'s +1 outcome")
        for arm in ("alice", "bob")
        for axis in "xyz"
    },
    "swap_alice": Column("Alice's outcomes swapped"),
    "swap_bob": Column("Bob's outcomes swapped"),
    **{
        f"{plate}_{kind}_deg": Column(f"{plate} {kind} dial angle", "deg")
        for kind in ("requested", "actual")
        for plate in PLATES
    },
    "wait_s": Column("Pause before the move", "s"),
    "motion_s": Column("Motion", "s"),
    "requested_gate_s": Column("Gate asked for", "s"),
    "gate_s": Column("Gate", "s"),
    **{name: Column(name.replace("_", " ").capitalize(), "counts") for name in SINGLES},
    **{name: Column(name.replace("_", " ").capitalize(), "counts") for name in COINCIDENCES},
    "doubt": Column("Why the counts were not used", is_text=True),
    "search_s": Column("Search estimate of S, not verified"),
    "search_s_error": Column("Error of the search estimate"),
    "search_settings": Column("Best Bloch vectors so far", is_text=True),
}


def to_row(acquisition: Acquisition) -> dict[str, Any]:
    counts, estimate = acquisition.counts, acquisition.estimate
    row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan)
    row |= {
        INDEX: acquisition.number,
        "time_unix_s": acquisition.time_unix_s,
        "elapsed_s": acquisition.elapsed_s,
        "phase": acquisition.phase,
        "iteration": acquisition.iteration,
        "settings": acquisition.label,
        "swap_alice": int(acquisition.swap_alice),
        "swap_bob": int(acquisition.swap_bob),
        "wait_s": acquisition.wait_s,
        "motion_s": acquisition.motion_s,
        "requested_gate_s": acquisition.requested_gate_s,
        "gate_s": counts.gate_s,
        "doubt": acquisition.doubt,
        "search_settings": json.dumps(estimate.settings) if estimate else "",
    }
    for arm, vector in (("alice", acquisition.alice), ("bob", acquisition.bob)):
        row |= {f"{arm}_{axis}": value for axis, value in zip("xyz", vector, strict=True)}
    for plate, dial_deg in acquisition.requested_deg.items():
        row[f"{plate}_requested_deg"] = dial_deg
        row[f"{plate}_actual_deg"] = acquisition.actual_deg[plate]
    row.update(zip(COINCIDENCES, counts.coincidences, strict=False))
    if counts.singles is not None:
        row.update(zip(SINGLES[:: 4 // len(counts.singles)], counts.singles, strict=True))
    if estimate and estimate.s is not None:
        row |= {"search_s": estimate.s, "search_s_error": estimate.s_error}
    return row


def from_row(stored: Mapping[str, Any]) -> Acquisition:
    # QCoDeS stores NaN as text, and SQLite stores a whole float as an integer.
    row: dict[str, Any] = {
        name: value if COLUMNS[name].is_text else float(value)
        for name in COLUMNS
        if (value := stored[name]) is not None and value != "nan" and value == value
    }
    plates = [plate for plate in PLATES if f"{plate}_requested_deg" in row]
    estimate = None
    if row["search_settings"]:
        settings = tuple((x, y, z) for x, y, z in json.loads(row["search_settings"]))
        estimate = SearchEstimate(row.get("search_s"), row.get("search_s_error"), settings)
    return Acquisition(
        number=int(row[INDEX]),
        time_unix_s=row["time_unix_s"],
        elapsed_s=row["elapsed_s"],
        wait_s=row["wait_s"],
        motion_s=row["motion_s"],
        phase=row["phase"],
        iteration=int(row["iteration"]),
        label=row["settings"],
        alice=(row["alice_x"], row["alice_y"], row["alice_z"]),
        bob=(row["bob_x"], row["bob_y"], row["bob_z"]),
        swap_alice=bool(row["swap_alice"]),
        swap_bob=bool(row["swap_bob"]),
        requested_deg={plate: row[f"{plate}_requested_deg"] for plate in plates},
        actual_deg={plate: row[f"{plate}_actual_deg"] for plate in plates},
        requested_gate_s=row["requested_gate_s"],
        counts=Counts(
            row["gate_s"],
            tuple(int(row[name]) for name in COINCIDENCES if name in row),
            tuple(int(row[name]) for name in SINGLES if name in row) or None,
        ),
        doubt=row["doubt"],
        estimate=estimate,
    )
