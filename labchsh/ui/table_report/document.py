"""Fill in the template of a count table's report."""

import base64
from pathlib import Path

from labchsh.count_tables import Analysis
from labchsh.files.writing import replacing
from labchsh.ui.run_view.markup import render
from labchsh.ui.table_report.figures import figure_files
from labchsh.ui.text.analysis import KIND_NAMES, data_mark, plate_orders, verdict_lines
from labchsh.ui.text.table_state import outlook, state_heading, state_rows
from labchsh.version import __version__

_MOST_ROWS = 2000


def write_report(analysis: Analysis, path: Path) -> None:
    """Write one HTML file that holds its figure, in place of any that is there."""
    result = analysis.result
    headings, *rows = _as_read(analysis)
    pictures = figure_files(analysis, "png")
    html = render(
        "table_report/report.html",
        result=result,
        name=Path(result.file).name,
        kind=KIND_NAMES[result.kind],
        marked={"data_mark": data_mark(result)},
        pictures={name: base64.b64encode(data).decode() for name, data in pictures.items()},
        headings=headings,
        rows=rows[:_MOST_ROWS],
        rows_left_out=max(0, len(rows) - _MOST_ROWS),
        verdict_lines=verdict_lines,
        plate_orders=plate_orders,
        outlook=outlook,
        state_heading=state_heading,
        state_rows=state_rows,
        version=__version__,
    )
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8")


def _as_read(analysis: Analysis) -> list[list[str]]:
    """The headings, and then one measurement a row."""
    if analysis.fringes and analysis.table is None:
        return [["Curve", "Angle", "Value", "Fit"]] + [
            [name, f"{angle:g}°", f"{rate:.6g}", f"{fitted:.5g}"]
            for name, fringe in analysis.fringes.items()
            for angle, rate, fitted in zip(
                fringe.angles_deg, fringe.rates, fringe.curve(fringe.angles_deg), strict=True
            )
        ]
    if (table := analysis.table) is None:
        return [[]]
    readings = table.readings
    ports = ["Coincidences"] if readings.counts.shape[1] == 1 else ["++", "+−", "−+", "−−"]
    has_exposure = readings.timed or readings.exposure.min() < readings.exposure.max()
    exposure = ["Time (s)" if readings.timed else "Exposure"] if has_exposure else []
    rows = zip(
        analysis.row_numbers,
        table.alice.names,
        table.bob.names,
        readings.counts,
        readings.exposure,
        strict=True,
    )
    return [["Row", "Alice", "Bob", *ports, *exposure]] + [
        [str(row), alice, bob, *(f"{value:.10g}" for value in [*counts, *[time][: len(exposure)]])]
        for row, alice, bob, counts, time in rows
    ]
