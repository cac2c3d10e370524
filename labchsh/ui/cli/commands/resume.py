import argparse
from functools import partial
from pathlib import Path

from labchsh.ui.cli import options
from labchsh.ui.cli.streams import say

SUMMARY = "Continue a stopped, failed or interrupted run"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser, "the latest that can go on, measured before simulated")
    options.add_json(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--bench",
        type=Path,
        metavar="FILE",
        help="take changed ports from FILE (default: the run's own bench file, if it still exists)",
    )
    source.add_argument(
        "--stored-bench",
        action="store_true",
        help="use the bench in the log, and read only withheld values from its file",
    )
    options.add_set(parser)
    parser.add_argument(
        "--accept-rates",
        action="store_true",
        help="take the present count rates as normal, if they have changed for good",
    )
    options.add_live(parser)
    options.add_wire_log(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_bench
    from labchsh.bench.overrides import read_assignments
    from labchsh.log.latest import choice_in_words, latest_resumable_run
    from labchsh.log.reader import read_run
    from labchsh.running.resume import resume
    from labchsh.ui.cli.run_display import show_run

    run_id = arguments.run_id
    if run_id is None:
        run_id = latest_resumable_run(arguments.db)
        say(choice_in_words(arguments.db, run_id, " that can go on"))
    stored_keys = read_run(arguments.db, run_id).header.bench if arguments.set else {}
    go_on = partial(
        resume,
        run_id,
        bench=load_bench(arguments.bench) if arguments.bench else None,
        stored_bench=arguments.stored_bench,
        overrides=read_assignments(arguments.set, stored_keys),
        accept_rates=arguments.accept_rates,
        wire_log=arguments.wire_log,
    )
    _, code = show_run(go_on, arguments)
    return code
