"""labchsh calibrate"""

import argparse
import contextlib
import itertools
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from labchsh.errors import InputError, LabchshError, LabchshWarning, SourceError, StoppedError
from labchsh.ui.cli import options
from labchsh.ui.cli.table_options import add_table_options, number_within, table_options

if TYPE_CHECKING:
    from labchsh.procedures.calibration.arm_sweep import ArmSweep
    from labchsh.procedures.calibration.result import Calibration

SUMMARY = "Find the wave plates' zeros"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("bench", nargs="?", type=Path, metavar="BENCH", help="the bench file")
    source.add_argument(
        "--sweep", type=Path, metavar="FILE", help="fit a recorded sweep of one plate instead"
    )
    options.add_simulate(parser)
    options.add_seed(parser)
    options.add_database(parser)
    options.add_json(parser)
    parser.add_argument("--yes", action="store_true", help="the light is in place; ask nothing")
    parser.add_argument("--update", action="store_true", help="write the zeros into BENCH")
    parser.add_argument("--arm", type=str.lower, choices=["alice", "bob"], help="only this arm")
    parser.add_argument(
        "--precision",
        type=number_within(0.001, 1),
        default=0.04,
        metavar="DEG",
        help="the standard error to aim for (default: %(default)s)",
    )
    parser.add_argument(
        "--gate",
        type=number_within(0.001, 600),
        default=0.5,
        metavar="SECONDS",
        help="of the first pass, which checks the light (default: %(default)s)",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="a new .png, .pdf or .svg (default: calibration-ID.png beside the log)",
    )
    options.add_wire_log(parser)
    add_table_options(parser, "with --sweep, where the file leaves it open")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        _check_plot_name(arguments.plot)
    return _fit_file(arguments) if arguments.sweep else _calibrate(arguments)


def _calibrate(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_bench
    from labchsh.bench.problems import require_live
    from labchsh.bench.updating import require_writable
    from labchsh.procedures.calibration.procedure import calibrate, write_zeros
    from labchsh.ui.text.calibration import SweepProgress, describe

    if arguments.bench.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(f"{arguments.bench} is no bench. To fit a recorded sweep, use --sweep.")
    bench = load_bench(arguments.bench)
    arms = [arguments.arm] if arguments.arm else ["alice", "bob"]
    if arguments.update:
        require_writable(arguments.bench)
    if not arguments.simulate:
        require_live(bench)
    _guide(arguments, arms)
    # A driver that prints must not spoil the JSON.
    with contextlib.closing(SweepProgress()) as progress, contextlib.redirect_stdout(sys.stderr):
        result, sweeps = calibrate(
            bench,
            arms=arms,
            simulate=arguments.simulate,
            seed=arguments.seed,
            database=arguments.db,
            gate_s=arguments.gate,
            precision_deg=arguments.precision,
            wire_log=arguments.wire_log,
            progress=progress,
        )
    try:
        _plot(arguments, result, sweeps)
        if result.status == "refused":
            raise SourceError(f"The fit is refused, and the bench unchanged.\n{result.reason}")
        if arguments.update:
            write_zeros(arguments.bench, bench, result, arguments.simulate)
    finally:  # the zeros cost table time, so they are shown whatever else fails
        if arguments.json:
            options.print_json(result.model_dump(mode="json"))
        else:
            print(describe(result, str(arguments.bench)), flush=True)
    return 0


def _guide(arguments: argparse.Namespace, arms: list[str]) -> None:
    from labchsh.ui.text.calibration import instructions

    print(instructions(arms), file=sys.stderr)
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


def _plot(arguments: argparse.Namespace, result: "Calibration", sweeps: list["ArmSweep"]) -> None:
    from labchsh.ui.plots.calibration import calibration_figure, save_figure

    names = (f"calibration-{result.run_id}{f'-{n}' * (n > 1)}.png" for n in itertools.count(1))
    beside_log = (arguments.db.with_name(name) for name in names)
    path = arguments.plot or next(path for path in beside_log if not path.exists())
    try:
        save_figure(calibration_figure(result, sweeps), path)
        result.plot = str(path)
    except LabchshError as error:
        warnings.warn(str(error), LabchshWarning, stacklevel=1)


def _fit_file(arguments: argparse.Namespace) -> int:
    from labchsh.count_tables import TableOptions, read_sweep
    from labchsh.procedures.calibration.sweep_file import fit_sweep
    from labchsh.ui.text.calibration import describe_sweep

    if arguments.update or arguments.simulate:
        raise InputError("--sweep only fits a file. Leave out --update and --simulate.")
    table = read_sweep(arguments.sweep, TableOptions(**table_options(arguments)))
    fitted = fit_sweep(table, str(arguments.sweep))
    if arguments.plot:
        from labchsh.ui.plots.calibration import save_figure, sweep_figure

        save_figure(sweep_figure(fitted), arguments.plot)
        fitted.result.plot = str(arguments.plot)
    if arguments.json:
        options.print_json(fitted.result.model_dump(mode="json"))
    else:
        print(describe_sweep(fitted.result))
    return 0


def _check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot draw {path}. End its name in .png, .pdf or .svg.")
    if path.exists() or not path.parent.is_dir():
        problem = "exists" if path.exists() else "is in a folder that does not exist"
        raise InputError(f"--plot {path} {problem}. Name another file.")
