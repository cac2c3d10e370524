"""A result as Jupyter shows it."""

from labchsh.records import Result
from labchsh.ui.run_view.markup import render


def result_html(result: Result) -> str:
    return render("run_view/notebook.html", result=result)
