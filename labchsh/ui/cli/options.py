"""Command-line options that several commands share."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labchsh.errors import InputError
from labchsh.ui.cli.numbers import number_within, whole_number_within
from labchsh.ui.cli.streams import say
from labchsh.ui.text.commands import DEFAULT_DATABASE

if TYPE_CHECKING:
    from labchsh.bench.schema import Bench
    from labchsh.log.reader import StoredRun


def add_bench(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bench", type=Path, metavar="BENCH", help="the TOML file that describes the table"
    )
    add_set(parser)


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a bench key for this command only, as in run.iterations=3; may be repeated",
    )


def bench_of(arguments: argparse.Namespace) -> "Bench":
    """The bench file that the command names, with its `--set`."""
    from labchsh.bench.loading import load_with_assignments

    if arguments.bench is None:
        raise InputError("--set changes keys of a bench, and none is named. Name one, or drop it.")
    return load_with_assignments(arguments.bench, arguments.set)


def add_run(parser: argparse.ArgumentParser, default: str = "the latest measured one") -> None:
    """A stored run's number and its log."""
    text = f"the run's number, as `labchsh runs` lists it (default: {default})"
    parser.add_argument("run_id", type=int, nargs="?", metavar="RUN_ID", help=text)
    add_database(parser)


def run_of(arguments: argparse.Namespace) -> "StoredRun":
    """The run that the command names, or else the one that is meant without a number."""
    from labchsh.log.latest import choice_in_words
    from labchsh.ui.stored_runs import run_to_show

    run = run_to_show(arguments.db, arguments.run_id)
    if arguments.run_id is None:
        say(choice_in_words(arguments.db, run.result.run_id))
    return run


def add_output(parser: argparse.ArgumentParser, text: str, default: Path | None = None) -> None:
    """The file to write, and leave to replace it."""
    parser.add_argument("-o", "--output", type=Path, default=default, metavar="FILE", help=text)
    add_force(parser)


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def add_plot(parser: argparse.ArgumentParser, stem: str) -> None:
    text = f"a new .png, .pdf or .svg file for the figure (default: {stem}-ID.png beside the log)"
    parser.add_argument("--plot", type=Path, metavar="FILE", help=text)


def add_gate(parser: argparse.ArgumentParser, text: str) -> None:
    seconds, text = number_within(0.001, 600), f"{text} (default: %(default)s)"
    parser.add_argument("--gate", type=seconds, default=0.5, metavar="SECONDS", help=text)


def add_database(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--db",
        type=Path,
        default=DEFAULT_DATABASE,
        metavar="FILE",
        help="the log that holds the runs (default: %(default)s)",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")


def add_seed(parser: argparse.ArgumentParser) -> None:
    seed = whole_number_within(0, 10**19 - 1)
    parser.add_argument("--seed", type=seed, metavar="N", help="make the random choices repeat")


def add_simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--simulate", action="store_true", help="rehearse on the simulated table, and open no port"
    )


def add_live(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--live", action="store_true", help="follow the run in a browser")


def add_wire_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wire-log", type=Path, metavar="FILE", help="append all instrument traffic to FILE"
    )


def print_json(document: Any) -> None:
    """Plain values, pydantic models, or a mix of them."""
    print(
        json.dumps(
            document, indent=2, allow_nan=False, default=lambda model: model.model_dump(mode="json")
        ),
        flush=True,
    )


def print_outcome(arguments: argparse.Namespace, document: Any, text: str) -> None:
    """The document with `--json`, and the text without."""
    if arguments.json:
        print_json(document)
    else:
        print(text, flush=True)
