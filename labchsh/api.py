"""The functions of the Python interface that read the log."""

import os
from typing import TYPE_CHECKING

from labchsh.records import Result
from labchsh.storage.export import to_dataset
from labchsh.storage.reader import read_run

if TYPE_CHECKING:
    import xarray


def load_result(run_id: int, *, database: str | os.PathLike[str]) -> Result:
    return read_run(database, run_id).result


def load_run(run_id: int, *, database: str | os.PathLike[str]) -> "xarray.Dataset":
    """Every acquisition of a stored run, with its result, bench and events as attributes."""
    return to_dataset(read_run(database, run_id))
