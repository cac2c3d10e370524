import argparse
from functools import partial

from labchsh.ui.cli.commands import run
from labchsh.ui.cli.numbers import duration_s

SUMMARY = "Keep the settings at the maximum while the fibre drifts, and record S"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    run.add_arguments(parser)
    parser.add_argument(
        "--for",
        dest="for_s",
        type=duration_s,
        metavar="TIME",
        help="end after this much table time, such as 90s, 30min, 4h or 2d (default: at Ctrl+C)",
    )


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.running.start import track

    return run.carry_out(partial(track, for_s=arguments.for_s), arguments)
