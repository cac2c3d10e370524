"""labchsh calibrate"""

import argparse
import sys
from pathlib import Path

from labchsh.errors import InputError, StoppedError
from labchsh.ui.cli import options
from labchsh.ui.cli.numbers import number_within
from labchsh.ui.cli.table_options import add_table_options, table_options

SUMMARY = "Find the zeros of the wave plates and polarizers"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("bench", nargs="?", type=Path, metavar="BENCH", help="the bench file")
    source.add_argument(
        "--sweep", type=Path, metavar="FILE", help="fit a recorded sweep of one plate instead"
    )
    options.add_set(parser)
    options.add_simulate(parser)
    options.add_seed(parser)
    options.add_database(parser)
    options.add_json(parser)
    parser.add_argument(
        "--yes", action="store_true", help="ask nothing, since the spare polarizers are in"
    )
    parser.add_argument(
        "--update", action="store_true", help="write the zeros and the retardances into BENCH"
    )
    parser.add_argument(
        "--arm", type=str.lower, choices=["alice", "bob"], help="calibrate only this arm"
    )
    parser.add_argument(
        "--precision",
        type=number_within(0.001, 1),
        default=0.04,
        metavar="DEG",
        help="the standard error to aim for; a polarizer gets twice this (default: %(default)s)",
    )
    options.add_gate(parser, "the gate of the first pass, which checks the light")
    options.add_plot(parser, "calibration")
    options.add_wire_log(parser)
    add_table_options(parser, "how to read a --sweep file, where it leaves that open")


def execute(arguments: argparse.Namespace) -> int:
    return _fit_file(arguments) if arguments.sweep else _calibrate(arguments)


def _calibrate(arguments: argparse.Namespace) -> int:
    from labchsh.log.procedures import CALIBRATION
    from labchsh.ui.calibrating import calibrate
    from labchsh.ui.cli.procedure_display import carry_out
    from labchsh.ui.text.calibration import describe, instructions

    if arguments.bench.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"{arguments.bench} is no bench. To fit a recorded sweep, use --sweep.")
    bench = options.bench_of(arguments)
    return carry_out(
        CALIBRATION,
        arguments,
        lambda bar: calibrate(
            bench,
            simulate=arguments.simulate,
            seed=arguments.seed,
            database=arguments.db,
            update=arguments.update,
            arm=arguments.arm,
            precision_deg=arguments.precision,
            gate_s=arguments.gate,
            plot=arguments.plot,
            wire_log=arguments.wire_log,
            ready=lambda arms: _guide(arguments, instructions(bench, arms)),
            progress=bar,
        ),
        describe,
    )


def _guide(arguments: argparse.Namespace, instructions: str) -> None:
    print(instructions, file=sys.stderr)
    if arguments.simulate:
        print("This is a dry run: the simulated table gets that light.", file=sys.stderr)
    elif arguments.yes:
        return
    elif sys.stdin is not None and sys.stdin.isatty():
        print("Press Enter once the light is in place (Ctrl+C to leave). ", end="", file=sys.stderr)
        sys.stderr.flush()
        if not sys.stdin.readline():
            raise StoppedError("Left without moving anything.")
    elif arguments.update:
        raise InputError(
            "There is no terminal to ask whether the light is in place, and --update would "
            "trust it. Add --yes if it is."
        )
    else:
        print("There is no terminal to ask, so the light is taken as in place.", file=sys.stderr)


def _fit_file(arguments: argparse.Namespace) -> int:
    from labchsh.count_tables import TableOptions
    from labchsh.ui.calibrating import fit_sweep
    from labchsh.ui.text.analysis import describe_sweep

    if arguments.update or arguments.simulate or arguments.set:
        raise InputError("--sweep only fits a file. Leave out --update, --simulate and --set.")
    result = fit_sweep(
        arguments.sweep, TableOptions(**table_options(arguments)), plot=arguments.plot
    )
    options.print_outcome(arguments, result, describe_sweep(result))
    return 0
