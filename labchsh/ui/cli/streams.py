"""Writing to a terminal or pipe that may be gone, without changing the exit code."""

import contextlib
import os
import sys
from typing import TextIO


def say(message: str) -> None:
    """To standard error."""
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:
        abandon(sys.stderr)


def abandon(stream: TextIO) -> None:
    """Or Python would try its buffer again at exit, and end with code 120."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
