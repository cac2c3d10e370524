"""Write files for the user without harming what is there."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from labchsh.errors import InputError, StorageError


def refuse_existing(path: Path, force: bool) -> None:
    """Refuse a folder always, and a file unless `force` is set."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Name another file with --output, or add --force.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place only once it is whole."""
    draft = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise StorageError(
            f"Cannot write {path}: {reason}. Check its folder and the free space, and close any "
            "program that has it open."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
