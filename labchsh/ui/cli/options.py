"""Command-line options that several commands share."""

import argparse
import json
from pathlib import Path
from typing import Any

from labchsh.ui.text.commands import DEFAULT_DATABASE


def add_bench(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bench", type=Path, metavar="BENCH", help="the bench file (TOML)")


def add_run_id(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_id", type=int, metavar="RUN_ID", help="as `labchsh runs` lists it")


def add_database(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--db",
        type=Path,
        default=DEFAULT_DATABASE,
        metavar="FILE",
        help="the run log (default: %(default)s)",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=_seed, metavar="N", help="makes the random choices repeat")


def add_simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--simulate", action="store_true", help="use the simulated table and open no port"
    )


def add_live(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--live", action="store_true", help="follow the run in a browser")


def add_wire_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wire-log", type=Path, metavar="FILE", help="append all instrument traffic to FILE"
    )


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at most 19 digits")
    return int(text)
