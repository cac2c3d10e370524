"""labchsh plan"""

import argparse

from labchsh.errors import StoppedError
from labchsh.ui.cli import options, study_options

SUMMARY = "Compare strategies by dry runs of a bench, before booking the table"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bench(parser)
    parser.add_argument(
        "--strategy",
        nargs="+",
        type=str.lower,
        choices=("cspsa", "guided", "tomography", "fixed"),
        help="those to compare with the bench's own (default: all but fixed)",
    )
    parser.add_argument(
        "--pairs",
        nargs="+",
        type=study_options.whole_number,
        metavar="N",
        help="pairs per setting to compare (default: 30 100 1000)",
    )
    parser.add_argument(
        "--runs",
        type=study_options.whole_number,
        default=8,
        metavar="N",
        help="dry runs of each choice; the best gets four times as many (default: %(default)s)",
    )
    parser.add_argument(
        "--time-limit",
        type=study_options.whole_number,
        default=180,
        metavar="SECONDS",
        help="start no further round of dry runs after this (default: %(default)s)",
    )
    options.add_seed(parser)
    options.add_json(parser)
    study_options.add_computers(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_bench
    from labchsh.studies.computing import Computers
    from labchsh.studies.plan.planning import PAIRS, SEARCHES, PlanRequest, make_plan
    from labchsh.ui.text.plan import plan_text

    request = PlanRequest(
        load_bench(arguments.bench),
        study_options.seed_or_random(arguments.seed),
        arguments.runs,
        arguments.time_limit,
        arguments.strategy or SEARCHES,
        arguments.pairs or PAIRS,
    )
    computers = Computers(arguments.workers, arguments.scheduler)
    with study_options.progress_bar("run") as on_progress:
        plan = make_plan(request, computers, on_progress)
    if arguments.json:
        options.print_json(plan.model_dump(mode="json"))
    else:
        print(plan_text(plan))
    return StoppedError.exit_code if plan.ended == "stopped" else 0
