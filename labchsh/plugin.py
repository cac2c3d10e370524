"""Everything that a lab's own driver needs from labchsh."""

from labchsh.bench.drivers import CounterConfig, StageConfig, StageProfile
from labchsh.errors import InstrumentError, StoppedError
from labchsh.hardware.protocols import Counter, DriverContext, Stage
from labchsh.records import Counts

__all__ = [
    "Counter",
    "CounterConfig",
    "Counts",
    "DriverContext",
    "InstrumentError",
    "Stage",
    "StageConfig",
    "StageProfile",
    "StoppedError",
]
