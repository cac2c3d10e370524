import argparse
from pathlib import Path

from labchsh.ui.cli import options

SUMMARY = "Continue a stopped, failed or interrupted run"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run_id(parser)
    options.add_database(parser)
    options.add_json(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--bench",
        type=Path,
        metavar="FILE",
        help="take changed ports from FILE (default: the run's own bench file, if it still exists)",
    )
    source.add_argument(
        "--stored-bench", action="store_true", help="use the bench in the log, and read no file"
    )
    parser.add_argument(
        "--accept-rates",
        action="store_true",
        help="take the present count rates as normal, if they have changed for good",
    )
    options.add_live(parser)
    options.add_wire_log(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_bench
    from labchsh.running.resume import resume
    from labchsh.ui.cli.run_display import show_run

    bench = load_bench(arguments.bench) if arguments.bench else None
    _, code = show_run(
        lambda observers: resume(
            arguments.run_id,
            database=arguments.db,
            bench=bench,
            stored_bench=arguments.stored_bench,
            accept_rates=arguments.accept_rates,
            wire_log=arguments.wire_log,
            observers=observers,
        ),
        arguments.db,
        arguments.json,
        arguments.live,
    )
    return code
