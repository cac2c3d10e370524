import argparse
from pathlib import Path

from labchsh.errors import InputError
from labchsh.ui.cli import options

SUMMARY = "Write a run's acquisitions as CSV or netCDF"

_FORMATS = {".csv": "csv", ".nc": "netcdf"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_id(parser)
    options.add_database(parser)
    parser.add_argument(
        "--format", choices=_FORMATS.values(), help="default: by FILE's ending, or else csv"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: LOG-runN.csv or LOG-runN.nc"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.files.writing import refuse_existing
    from labchsh.log.export import write_csv, write_netcdf
    from labchsh.log.reader import read_run

    run = read_run(arguments.db, arguments.run_id)
    ending = ".nc" if arguments.format == "netcdf" else ".csv"
    output = arguments.output or Path(f"{arguments.db.stem}-run{arguments.run_id}{ending}")
    form = arguments.format or _FORMATS.get(output.suffix.lower())
    if form is None:
        raise InputError(f"Cannot tell the format of {output}. End it in .csv or .nc.")
    if output.exists() and output.samefile(arguments.db):
        raise InputError(f"{output} is the log itself. Name another file.")
    refuse_existing(output, arguments.force)
    (write_csv if form == "csv" else write_netcdf)(run, output)
    mark = " (SIMULATED)" * bool(run.result.data_mark)
    print(f"Wrote {len(run.acquisitions)} acquisitions{mark} to {output}")
    return 0
