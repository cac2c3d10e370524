"""The file in which unfinished studies keep their finished chunks."""

import contextlib
import hashlib
import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from labchsh.errors import InputError, LabchshWarning
from labchsh.studies.sums import Progress


class Checkpoint:
    """Named after what is being computed, so that the same request finds it again."""

    def __init__(self, folder: Path, studies: Sequence[Progress]) -> None:
        digest = hashlib.sha256(b"".join(each.study.fingerprint() for each in studies))
        self.path = folder / f"labchsh-study-{digest.hexdigest()[:16]}.npz"
        self._arrays = {
            f"{name}_{number}": array
            for number, each in enumerate(studies)
            for name, array in each.arrays().items()
        }
        self._warned = False

    def restore(self) -> None:
        if not self.path.exists():
            return
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                for name, array in self._arrays.items():
                    array[...] = saved[name]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(
                f"{self.path} should hold this study's finished chunks, but cannot be read. "
                "Delete it to start again."
            ) from None

    def save(self) -> bool:
        """Replace the file in one step. A failure is no reason to stop computing."""
        draft = self.path.with_suffix(f".{os.getpid()}.tmp")
        try:
            with draft.open("wb") as file:
                np.savez(file, **self._arrays)  # type: ignore[arg-type]
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            if not self._warned:
                message = (
                    f"Cannot write {self.path}: {error.strerror}. If the study is stopped, its "
                    "work is lost. Run long studies in a folder that you can write to."
                )
                warnings.warn(message, LabchshWarning, stacklevel=2)
                self._warned = True
            return False
        return True

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()
