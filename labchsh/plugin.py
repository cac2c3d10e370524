"""Everything that a lab's own driver needs from labchsh."""

from labchsh.bench.driver_keys import CounterConfig, StageConfig, StageProfile
from labchsh.bench.driver_protocols import Counter, DriverContext, Stage
from labchsh.errors import InstrumentError, StoppedError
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
