"""Command lines that a message suggests."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

DEFAULT_DATABASE = Path("labchsh.db")


def command(name: str, run_id: int | None, database: Path) -> str:
    """A command line that can be pasted."""
    words = ["labchsh", name, str(run_id)]
    if database != DEFAULT_DATABASE:
        words += ["--db", str(database)]
    return command_line(words)


def command_line(words: Sequence[str]) -> str:
    """The words, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
