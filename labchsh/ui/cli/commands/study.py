"""labchsh study"""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from labchsh.errors import InputError
from labchsh.ui.cli import options, study_options

if TYPE_CHECKING:
    from labchsh.studies.summary import StudySummary

SUMMARY = "Simulate a strategy over many states and trajectories"

_ENDINGS = (".csv", ".json", ".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--states",
        default="haar",
        metavar="SET",
        help="the states: haar (default), schmidt:0.2, concurrence:0.5, werner:0.9, mixed, "
        "singlet, or a bench file",
    )
    options.add_set(parser)
    add_number = partial(study_options.add_number, parser)
    add_number("--count", "M", "the number of states (default: 100; 1 if the set holds only one)")
    add_number(
        "--trajectories", "K", "the number of searches on each state (default: 10000 in all)"
    )
    add_number(
        "--iterations", "I", "the iterations of each search (default: %(default)s)", default=75
    )
    add_number("--pairs", "N", "the pairs for each E (default: %(default)s)", default=100)
    parser.add_argument(
        "--strategy",
        default="cspsa",
        metavar="NAME",
        help="the search: cspsa (default), cspsa2, or any other that is installed; the others "
        "are far slower, and default to a small study",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help=f"the files to write, each ending in one of {', '.join(_ENDINGS)}",
    )
    options.add_force(parser)
    study_options.add_shared(parser)


def execute(arguments: argparse.Namespace) -> int:
    from labchsh.bench.loading import load_with_assignments
    from labchsh.studies.state_sets import parse_state_set
    from labchsh.studies.studying import study

    states = parse_state_set(
        arguments.states, lambda name: load_with_assignments(Path(name), arguments.set)
    )
    if arguments.set and not (states.bench and states.bench.path):
        raise InputError("--set changes keys of a bench file. Name one with --states, or drop it.")
    used = ("simulation.state", *(f"run.{key}" for key in states.strategy_keys()))
    if states.bench and (unused := [k for k in states.bench.overrides if not k.startswith(used)]):
        raise InputError(
            f"A study does not use {', '.join(unused)}. It takes the state and a strategy's "
            "own keys from a bench; see --help for --strategy, --iterations and --pairs."
        )
    for path in arguments.output:
        if path.suffix.lower() not in _ENDINGS:
            raise InputError(
                f"Cannot tell what {path} should hold. End it in {', '.join(_ENDINGS)}."
            )
    inputs = states.bench.input_files() if states.bench else []
    study_options.check_writable(arguments.output, force=arguments.force, inputs=inputs)
    asked = study_options.given(
        arguments, "count", "trajectories", "iterations", "pairs", "strategy"
    )
    with study_options.progress_bar("chunk") as on_progress:
        study(states, **asked, on_progress=on_progress, on_result=partial(_deliver, arguments))
    return 0


def _deliver(arguments: argparse.Namespace, summary: "StudySummary") -> None:
    from labchsh.ui.text.study import as_text

    files = {path: _content(summary, path.suffix.lower()) for path in arguments.output}
    study_options.write_files(files, force=arguments.force)
    if arguments.json:
        options.print_json(summary.model_dump(mode="json"))
    else:
        print(as_text(summary))


def _content(summary: "StudySummary", suffix: str) -> bytes:
    from labchsh.ui.text.study import as_csv, heading

    if suffix == ".csv":
        return as_csv(summary)
    if suffix == ".json":
        return summary.model_dump_json(indent=2).encode()
    from labchsh.ui.plots.study import rendered, study_figure  # Matplotlib is slow to import

    return rendered(study_figure(summary, f"Simulated {heading(summary)}"), suffix.lstrip("."))
