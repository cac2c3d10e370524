"""What a stored run holds besides its rows, and under which QCoDeS metadata tags."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import tomlkit
from pydantic import BaseModel

from labchsh.bench.driver_keys import StageProfile
from labchsh.records import RunPlan
from labchsh.version import __version__

FORMAT_VERSION = 1

FORMAT_TAG = "labchsh_format_version"
HEADER_TAG = "labchsh_header"
RESULT_TAG = "labchsh_result"
EVENTS_TAG = "labchsh_events"


class RunHeader(BaseModel):
    """All that a resume needs, beside the rows."""

    bench: dict[str, Any]
    """Every key with the value used, defaults included."""
    bench_text: str
    """Empty if no file says the same as `bench`."""
    bench_path: str | None
    resumed_bench: dict[str, Any] | None = None
    """The bench of the latest resume, where ports or patience were changed."""
    seed: int
    source_state: dict[str, list[list[float]]] | None
    """A dry run's density matrix, as `real` and `imag`; None with real drivers."""
    profiles: dict[str, StageProfile]
    plan: RunPlan
    versions: dict[str, str]

    def bench_file(self) -> str:
        """The file's own text, unless a script built the bench or changed it after reading."""
        return self.bench_text or tomlkit.dumps(self.bench)


@cache
def installed_versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "pydantic", "qcodes", "pyserial", "pyvisa")
    return {
        "labchsh": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        **{name: metadata.version(name) for name in libraries},
    }
