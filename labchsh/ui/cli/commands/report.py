import argparse
from pathlib import Path

from labchsh.errors import InputError
from labchsh.ui.cli import options

SUMMARY = "Write a run's report as one HTML file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_id(parser)
    options.add_database(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: LOG-runN.html")
    parser.add_argument(
        "--figures", choices=("pdf", "svg"), help="also write each figure beside the report"
    )
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.files.writing import refuse_existing, replacing
    from labchsh.log.reader import read_run
    from labchsh.ui.report import write_report
    from labchsh.ui.report.figures import figure_files
    from labchsh.ui.run_view.history import History

    run = read_run(arguments.db, arguments.run_id)
    output = arguments.output or Path(f"{arguments.db.stem}-run{arguments.run_id}.html")
    if output.exists() and output.samefile(arguments.db):
        raise InputError(f"{output} is the log itself. Name another file.")
    refuse_existing(output, arguments.force)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is HTML, so end {output} in .html. For a PDF, print it from a browser."
        )
    figures = {}
    if ending := arguments.figures:
        for name, data in figure_files(run, History(run.acquisitions), ending).items():
            path = output.with_name(f"{output.stem}-{name}.{ending}")
            refuse_existing(path, arguments.force)
            figures[path] = data
    write_report(run, output)
    mark = " (SIMULATED)" * bool(run.result.data_mark)
    print(f"Wrote the report{mark} to {output}")
    for path, data in figures.items():
        with replacing(path) as draft:
            draft.write_bytes(data)
        print(f"Wrote {path}")
    if ending and not figures:
        print("The run has too few acquisitions for any figure.")
    return 0
