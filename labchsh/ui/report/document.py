"""Fill in the report's template."""

import base64
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit

from labchsh.files.writing import replacing
from labchsh.log.reader import StoredRun
from labchsh.physics.measured import LYNN_CREDIT
from labchsh.ui.report.figures import figure_files
from labchsh.ui.run_view.history import History
from labchsh.ui.run_view.markup import render
from labchsh.version import __version__


def write_report(run: StoredRun, path: Path) -> None:
    """Write one HTML file that holds its figures, in place of any that is there."""
    history, header, result = History(run.acquisitions), run.header, run.result
    on_lynn = result.data_mark and header.bench["simulation"]["state"] == "lynn"
    # PNG survives a paste into a word processor or an electronic notebook; SVG often does not.
    pictures = figure_files(run, history, "png")
    started = datetime.fromtimestamp(result.started_unix_s).astimezone()
    html = render(
        "report/report.html",
        result=result,
        run=run,
        history=history,
        started=f"{started:%Y-%m-%d %H:%M} (UTC{started:%z})",
        pictures={name: base64.b64encode(data).decode() for name, data in pictures.items()},
        credit=LYNN_CREDIT if on_lynn else "",
        identities=_identities(run.snapshot),
        all_keys=tomlkit.dumps(header.bench),
        resumed_keys=header.resumed_bench and tomlkit.dumps(header.resumed_bench),
        version=__version__,
    )
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8")


def _identities(snapshot: dict[str, Any]) -> dict[str, str]:
    """What each instrument called itself, from its QCoDeS IDN parameter."""
    identities = {}
    for name, instrument in snapshot.get("station", {}).get("instruments", {}).items():
        said = instrument.get("parameters", {}).get("IDN", {}).get("value")
        if isinstance(said, dict):
            identities[name] = ", ".join(str(part) for part in said.values() if part)
    return identities
