"""Options that study, paper and plan share. Nothing slow is imported at the top."""

import argparse
import contextlib
import re
import secrets
import sys
from collections.abc import Callable, Iterator


def whole_number(text: str) -> int:
    """Reads 10000, 10_000, 1e4 and 10^4."""
    spelled = re.sub(r"^10(\^|\*\*)", "1e", text.strip())
    with contextlib.suppress(ValueError):
        if (value := float(spelled)).is_integer() and abs(value) < 1e18:
            return int(value)
    raise argparse.ArgumentTypeError(
        f"{text!r:.40} is not a whole number below 1e18. Write it as 10000 or 1e4."
    )


def add_computers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=whole_number, metavar="N", help="local processes (default: one per core)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="use the Dask cluster at tcp://HOST:PORT"
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def seed_or_random(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else seed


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

        yield show
