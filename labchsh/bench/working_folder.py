"""A lab's code may change the working folder, which the whole process shares."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_chosen: dict[Path, Path] = {}
"""By our working folder, the one that the lab's code has changed to."""


@contextlib.contextmanager
def labs_working_folder() -> Iterator[None]:
    """Inside, the lab's code finds the folder that it left. Afterwards we are back in our own."""
    try:
        ours = Path.cwd()
    except FileNotFoundError:  # it was deleted, which is no reason to end a run
        yield
        return
    with contextlib.suppress(KeyError, OSError):
        os.chdir(_chosen.pop(ours))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if not ours.samefile(os.curdir):
                try:
                    _chosen[ours] = Path.cwd()
                finally:
                    os.chdir(ours)
