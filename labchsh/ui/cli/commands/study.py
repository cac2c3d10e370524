"""labchsh study"""

import argparse
from pathlib import Path

from labchsh.errors import InputError
from labchsh.ui.cli import options, study_options

SUMMARY = "Simulate a strategy over many states and trajectories"

_ENDINGS = (".csv", ".json", ".png", ".pdf", ".svg")
_DEFAULT_COUNT = {"cspsa": 100, "guided": 10, "tomography": 10}
_DEFAULT_ROWS = {"cspsa": 10_000, "guided": 10, "tomography": 50}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--states",
        default="haar",
        metavar="SET",
        help="haar (default), schmidt:0.2, concurrence:0.5, werner:0.9, mixed, singlet, or a "
        "bench file",
    )
    for flag, metavar, default, text in (
        ("--count", "M", None, "states (default: 100; 1 if the set holds only one)"),
        ("--trajectories", "K", None, "searches per state (default: 10000 in all)"),
        ("--iterations", "I", 75, "iterations of each search (default: %(default)s)"),
        ("--pairs", "N", 100, "pairs per setting (default: %(default)s)"),
    ):
        parser.add_argument(
            flag, type=study_options.whole_number, default=default, metavar=metavar, help=text
        )
    parser.add_argument(
        "--strategy",
        type=str.lower,
        choices=tuple(_DEFAULT_COUNT),
        default="cspsa",
        help="default: cspsa; the others are far slower, and default to a small study",
    )
    options.add_seed(parser)
    options.add_json(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help=f"files to write; the ending says what: {', '.join(_ENDINGS)}",
    )
    study_options.add_force(parser)
    study_options.add_computers(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.run_keys import Gains
    from labchsh.studies.computing import Computers, finished_studies
    from labchsh.studies.design import Study
    from labchsh.studies.state_sets import parse_state_set
    from labchsh.ui.text.study import as_text, check_writable, study_file, write_files

    states = parse_state_set(arguments.states)
    count, trajectories = arguments.count, arguments.trajectories
    if count is None:
        count = 1 if states.single else _DEFAULT_COUNT[arguments.strategy]
    if trajectories is None:
        trajectories = max(1, _DEFAULT_ROWS[arguments.strategy] // max(1, count))
    study = Study(
        states,
        count,
        trajectories,
        arguments.iterations,
        arguments.pairs,
        study_options.seed_or_random(arguments.seed),
        arguments.strategy,
        states.bench.run.gains if states.bench else Gains(),
    )
    computers = Computers(arguments.workers, arguments.scheduler)
    for path in arguments.output:
        if path.suffix.lower() not in _ENDINGS:
            raise InputError(
                f"Cannot tell what {path} should hold. End it in {', '.join(_ENDINGS)}."
            )
    check_writable(arguments.output, arguments.force)

    progress = study_options.progress_bar("chunk")
    with finished_studies([study], computers, Path(), progress) as (summary,):
        files = {path: study_file(summary, path.suffix.lower()) for path in arguments.output}
        write_files(files, arguments.force)
        if arguments.json:
            options.print_json(summary.model_dump(mode="json"))
        else:
            print(as_text(summary))
    return 0
