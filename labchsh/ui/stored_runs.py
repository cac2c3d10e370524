"""Reading a stored run and writing its report, for the commands and for Python alike."""

from pathlib import Path

from labchsh.errors import InputError
from labchsh.files.reading import File
from labchsh.files.writing import refuse_existing, replacing
from labchsh.log.latest import latest_run
from labchsh.log.opening import one_connection
from labchsh.log.reader import StoredRun, read_run, with_past
from labchsh.running.fit_check import withdraw_contradicted_fit
from labchsh.running.format_1 import with_best_dials


def run_to_show(database: File, run_id: int | None, *, whole: bool = False) -> StoredRun:
    """The run of this number, or the one that is meant without a number."""
    with one_connection(Path(database)):
        run_id = latest_run(database) if run_id is None else int(run_id)
        run = with_past(database, with_best_dials(read_run(database, run_id, whole=whole)))
    withdraw_contradicted_fit(run.result)  # an earlier release stored it untested
    return run


def output_file(
    run: StoredRun, database: Path, output: Path | None, ending: str, *, force: bool
) -> Path:
    """`output`, or else LOG-runN with this ending, once it is clear that it may be written."""
    output = output or Path(f"{database.stem}-run{run.result.run_id}{ending}")
    if output.exists() and output.samefile(database):
        raise InputError(f"{output} is the log itself. Name another file.")
    refuse_existing(output, force)
    return output


def write_report_files(
    run: StoredRun, database: Path, output: Path | None, figures: str | None, *, force: bool
) -> list[Path]:
    """Write the report, and each figure in the format `figures`. The report's path comes first."""
    from labchsh.ui.report import write_report  # matplotlib is slow to import
    from labchsh.ui.report.figures import figure_files
    from labchsh.ui.run_view.history import History

    output = output_file(run, database, output, ".html", force=force)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is HTML, so end {output} in .html. For a PDF, print it from a browser."
        )
    contents = {}
    if figures:
        for name, data in figure_files(run, History(run.acquisitions), figures).items():
            path = output.with_name(f"{output.stem}-{name}.{figures}")
            refuse_existing(path, force)
            contents[path] = data
    write_report(run, output)
    for path, data in contents.items():
        with replacing(path) as draft:
            draft.write_bytes(data)
    return [output, *contents]
