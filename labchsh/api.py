"""The Python interface, which `labchsh` exports."""

import os
from typing import TYPE_CHECKING

from labchsh.bench.loading import load_bench
from labchsh.bench.schema import Bench
from labchsh.count_tables import TableOptions, analyze
from labchsh.log.export import to_dataset
from labchsh.log.reader import read_run
from labchsh.records import Result
from labchsh.running.resume import resume
from labchsh.running.start import run

if TYPE_CHECKING:
    import xarray

__all__ = [
    "Bench",
    "Result",
    "TableOptions",
    "analyze",
    "load_bench",
    "load_result",
    "load_run",
    "resume",
    "run",
]


def _result_html(result: Result) -> str:
    from labchsh.ui.run_view.markup import render

    return render("run_view/notebook.html", result=result)


Result.html_view = _result_html


def load_result(run_id: int, *, database: str | os.PathLike[str]) -> Result:
    return read_run(database, run_id).result


def load_run(run_id: int, *, database: str | os.PathLike[str]) -> "xarray.Dataset":
    """Every acquisition of a stored run, with its result, bench and events as attributes."""
    return to_dataset(read_run(database, run_id))
