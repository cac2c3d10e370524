import argparse

from labchsh.errors import InputError
from labchsh.ui.cli import options

SUMMARY = "Write a run's acquisitions as CSV or netCDF"

_FORMATS = {".csv": "csv", ".nc": "netcdf"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser)
    parser.add_argument(
        "--format", choices=_FORMATS.values(), help="default: by FILE's ending, or else csv"
    )
    options.add_output(parser, "default: LOG-runN.csv or LOG-runN.nc")


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.log.export import write_csv, write_netcdf
    from labchsh.ui.stored_runs import output_file

    run, output = options.run_of(arguments), arguments.output
    form = arguments.format or _FORMATS.get(output.suffix.lower() if output else ".csv")
    if form is None:
        raise InputError(f"Cannot tell the format of {output}. End it in .csv or .nc.")
    write, ending = (write_csv, ".csv") if form == "csv" else (write_netcdf, ".nc")
    output = output_file(run, arguments.db, output, ending, force=arguments.force)
    write(run, output)
    mark = " (SIMULATED)" if run.result.data_mark else ""
    print(f"Wrote {len(run.acquisitions)} acquisitions{mark} to {output}")
    return 0
