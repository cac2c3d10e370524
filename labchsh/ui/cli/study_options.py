"""Options that study, paper and plan share. Nothing slow is imported at the top."""

import argparse
import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from labchsh.errors import InputError
from labchsh.files.writing import refuse_existing, replacing
from labchsh.ui.cli import options


def whole_number(text: str) -> int:
    """Reads 10000, 10_000, 1e4 and 10^4."""
    spelled = re.sub(r"^10(\^|\*\*)", "1e", text.strip())
    with contextlib.suppress(ValueError):
        if (value := float(spelled)).is_integer() and abs(value) < 1e18:
            return int(value)
    raise argparse.ArgumentTypeError(
        f"{text!r:.40} is not a whole number below 1e18. Write it as 10000 or 1e4."
    )


def add_number(parser: Any, flag: str, metavar: str, text: str, **settings: Any) -> None:
    parser.add_argument(flag, type=whole_number, metavar=metavar, help=text, **settings)


def add_shared(parser: argparse.ArgumentParser) -> None:
    """The seed, the form of the answer, and where the work is done."""
    options.add_seed(parser)
    options.add_json(parser)
    where = parser.add_mutually_exclusive_group()
    add_number(where, "--workers", "N", "the number of processes (default: one per core)")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="use the Dask cluster at tcp://HOST:PORT"
    )


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """These options and the shared ones as keywords. One that is not set keeps Python's default."""
    values = {name: getattr(arguments, name) for name in (*names, "seed", "workers", "scheduler")}
    return {name: value for name, value in values.items() if value is not None}


def check_writable(paths: Iterable[Path], *, force: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse before the work what could not be written after it."""
    for path in paths:
        try:
            refuse_existing(path, force, inputs=inputs)
            usable = path.parent.is_dir() and os.access(path.parent, os.W_OK)
        except OSError as error:
            raise InputError(f"Cannot use {path}: {error.strerror}. Give another name.") from None
        if not usable:
            raise InputError(f"{path.parent} is no folder that you can write to. Make it first.")


def write_files(contents: Mapping[Path, bytes], *, force: bool) -> None:
    """None takes its place before all are written, so a failure leaves no half set to refuse."""
    check_writable(contents, force=force)  # again, since the work may have taken hours
    with contextlib.ExitStack() as stack:
        for path, content in contents.items():
            stack.enter_context(replacing(path)).write_bytes(content)


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A callback for the parts done and the parts in all. Short jobs show no bar."""
    from tqdm import tqdm

    # A log file gets a line now and then, where a terminal gets a moving bar.
    interval_s = 0.2 if sys.stderr.isatty() else 10.0
    with contextlib.ExitStack() as stack:
        bar = None

        def show(done: int, total: int) -> None:
            nonlocal bar
            if bar is None:
                bar = tqdm(total=total, initial=done, unit=unit, delay=1, mininterval=interval_s)
                bar.set_description_str("Simulating", refresh=False)
                stack.enter_context(bar)
            bar.update(done - bar.n)
            if done == total:  # what is printed next must not land in the bar
                bar.close()

        yield show
