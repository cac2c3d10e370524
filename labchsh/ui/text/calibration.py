"""What `labchsh calibrate` says to the operator."""

import sys
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from labchsh.bench.schema import Bench
from labchsh.procedures.calibration.result import Calibration
from labchsh.ui.text.formats import columns, duration, with_error, wrapped
from labchsh.ui.text.updates import update_lines

_GATES_A_LINE = 16
_NOISY_CHI2 = 2.0


def instructions(bench: Bench, arms: Sequence[str]) -> str:
    """What to set up before these arms are calibrated."""
    where = "each arm" if len(arms) > 1 else f"{arms[0].title()}'s arm"
    split = not all(bench.arms[arm].has_polarizer for arm in arms)
    passing = "what the beam splitter transmits" if split else "horizontal light"
    return (
        f"Send horizontally polarized light into {where}:\n"
        "  1. Put a spare polarizer just before the arm's first plate, and after any fibre.\n"
        f"  2. Set it to pass {passing}. If it is tilted, the zeros will be off too.\n"
        "  3. Leave the source and the detectors on, and the room dark.\n"
        "The stages will turn through up to a whole turn, several times."
    )


class SweepProgress:
    """A bar for each pass on a terminal; a line now and then elsewhere."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, doing: str, done: int, total: int) -> None:
        if not sys.stderr.isatty():
            if done % _GATES_A_LINE == 0:
                print(f"{doing}: {done} of {total}", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            layout = "{desc} |{bar}| {n}/{total}, {remaining} left"
            self._bar = tqdm(desc=doing, total=total, bar_format=layout, leave=False)
        self._bar.update()
        if done == total:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def describe(result: Calibration, bench_name: str) -> str:
    lines = ["*** SIMULATED: these are not your table's zeros ***"] if result.simulated else []
    lines += [
        f"Calibration {result.run_id}: {result.status}, {result.acquisitions} gates, "
        f"{duration(result.elapsed_s)} of table time"
    ]
    rows = [
        [
            name.replace("_", "."),
            with_error(found.zero_deg, found.zero_sigma_deg, 2),
            f"{found.previous_zero_deg:.2f}",
            str(found.direction),
            "-"
            if found.retardance_waves is None
            else with_error(found.retardance_waves, found.retardance_sigma_waves),
        ]
        for name, found in result.plates.items()
    ]
    if rows:
        header = ["stage", "zero_deg", "was", "direction", "waves"]
        shown = len(header) - all(row[-1] == "-" for row in rows)
        lines += ["", columns([row[:shown] for row in (header, *rows)], left=1, indent="  "), ""]
    for arm, quality in result.arms.items():
        lines += [
            f"{arm.title()}: visibility {quality.visibility:.3f}, "
            f"χ² per degree of freedom {quality.chi2_per_dof:.3g}"
        ]
    if rows and any(quality.chi2_per_dof > _NOISY_CHI2 for quality in result.arms.values()):
        lines += ["χ² is against shot noise alone. The errors allow for the scatter beyond it."]
    if rows:
        lines += ["", "A sweep cannot tell:", *(wrapped(f"- {t}") for t in result.cannot_tell)]
    lines += ["", *(wrapped(f"Warning: {text}") for text in result.warnings)]
    if result.plot:
        lines += [f"Plot: {result.plot}"]
    what = "these zeros" + " and retardances" * any(row[-1] != "-" for row in rows)
    if result.updated:
        lines += [f"{bench_name} now has {what}."]
    if rows:
        lines += update_lines(result, bench_name, what)
    if not result.simulated:
        lines += ["Take the spare polarizers out before a run."]
    return "\n".join(lines)
