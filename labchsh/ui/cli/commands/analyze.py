"""labchsh analyze"""

import argparse
from pathlib import Path

from labchsh.errors import InputError
from labchsh.ui.cli import options
from labchsh.ui.cli.numbers import number_within
from labchsh.ui.cli.table_options import add_table_options, table_options

SUMMARY = "Get S, the state and its best settings, or fringes from your own table of counts"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="the table of counts: CSV, TSV, xlsx, the Kwiat group's format, or a run's export",
    )
    options.add_json(parser)
    parser.add_argument(
        "--kind",
        choices=["chsh", "tomography", "fringes"],
        help="what to take the table for, if it can be several",
    )
    optics = parser.add_mutually_exclusive_group()
    optics.add_argument(
        "--order",
        choices=["qwp-hwp", "hwp-qwp"],
        help="the order in which the light meets the plates",
    )
    optics.add_argument(
        "--bench",
        type=Path,
        metavar="FILE",
        help="take the plates' order, zeros and travel, and the table's noise, from a bench file",
    )
    options.add_set(parser)
    parser.add_argument(
        "--efficiency",
        type=number_within(0.01, 100),
        nargs=2,
        metavar=("ALICE", "BOB"),
        help="with four detectors, each reflected port's efficiency over the transmitted port's",
    )
    parser.add_argument(
        "--signs",
        type=_signs,
        metavar="PATTERN",
        help="the signs of the four E, if fixed before the counts were taken: such as +++- or pppm",
    )
    parser.add_argument(
        "--alpha",
        type=number_within(1e-100, 0.5),
        metavar="P",
        help="the accepted chance of a false violation (default: 0.001)",
    )
    parser.add_argument(
        "--save-state", type=Path, metavar="FILE", help="write the state to a new .npy file"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write the analysis as an .html page"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="write its figure as a .png, .pdf or .svg"
    )
    options.add_force(parser)
    add_table_options(parser, "how to read the file, where it leaves that open")


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.count_tables import TableOptions, TomographyResult
    from labchsh.ui.analysing import analyze
    from labchsh.ui.text.analysis import describe

    result = analyze(
        arguments.file,
        TableOptions(
            **table_options(arguments),
            order=arguments.order,
            bench=options.bench_of(arguments) if arguments.bench or arguments.set else None,
            efficiency=tuple(arguments.efficiency) if arguments.efficiency else None,
            kind=arguments.kind or ("tomography" if arguments.save_state else None),
            signs=arguments.signs,
            alpha=arguments.alpha,
        ),
        report=arguments.report,
        plot=arguments.plot,
        force=arguments.force,
    )
    if arguments.save_state:
        if not isinstance(result, TomographyResult):
            raise InputError("Only tomography gives a state. Leave out --save-state or --kind.")
        _save_state(result.density_matrix, arguments.save_state)
    written = [f"Wrote {path}" for path in (arguments.report, arguments.plot) if path]
    options.print_outcome(arguments, result, "\n".join([describe(result), *written]))
    return 0


def _save_state(parts: dict[str, list[list[float]]], path: Path) -> None:
    import numpy as np

    try:
        with path.open("xb") as file:
            np.save(file, np.array(parts["real"]) + 1j * np.array(parts["imag"]))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None


def _signs(text: str) -> tuple[int, ...]:
    signs = tuple({"+": 1, "p": 1, "-": -1, "−": -1, "m": -1}.get(mark, 0) for mark in text.lower())
    if len(signs) != 4 or 0 in signs or signs.count(-1) % 2 == 0:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no CHSH pattern: give four signs, of which one or three are minus"
        )
    return signs
