"""Find and verify a CHSH violation of an unknown two-photon state."""

import importlib
from typing import TYPE_CHECKING, Any

from labchsh.errors import (
    InputError,
    InstrumentError,
    LabchshError,
    LabchshWarning,
    SourceError,
    StoppedError,
    StorageError,
)

if TYPE_CHECKING:
    from labchsh.api import load_result, load_run
    from labchsh.bench.loading import load_bench
    from labchsh.bench.schema import Bench
    from labchsh.experiment.resuming import resume
    from labchsh.experiment.runner import run
    from labchsh.records import Result
    from labchsh.storage.tables import TableOptions, analyze

__version__ = "0.1.0"
__all__ = [
    "Bench",
    "InputError",
    "InstrumentError",
    "LabchshError",
    "LabchshWarning",
    "Result",
    "SourceError",
    "StoppedError",
    "StorageError",
    "TableOptions",
    "analyze",
    "load_bench",
    "load_result",
    "load_run",
    "resume",
    "run",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Bench": "labchsh.bench.schema",
    "Result": "labchsh.records",
    "TableOptions": "labchsh.storage.tables",
    "analyze": "labchsh.storage.tables",
    "load_bench": "labchsh.bench.loading",
    "load_result": "labchsh.api",
    "load_run": "labchsh.api",
    "resume": "labchsh.experiment.resuming",
    "run": "labchsh.experiment.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'labchsh' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
