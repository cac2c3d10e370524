"""Everything that a lab's own driver, strategy or observer needs from labchsh."""

from labchsh.analysers.base import Analyser
from labchsh.bench.driver_keys import CounterConfig, StageConfig, StageProfile
from labchsh.bench.driver_protocols import Counter, DriverContext, Stage
from labchsh.bench.section import Section
from labchsh.decisions import Request, Setting, chsh_requests
from labchsh.errors import InstrumentError, StoppedError
from labchsh.instruments.stand_ins import mark_as_simulated
from labchsh.records import Acquisition, Block, Counts, Event, RunPlan
from labchsh.running.observer import Observer, Update
from labchsh.strategies.base import Observation, Setup, Situation, Strategy, named_settings

__all__ = [
    "Acquisition",
    "Analyser",
    "Block",
    "Counter",
    "CounterConfig",
    "Counts",
    "DriverContext",
    "Event",
    "InstrumentError",
    "Observation",
    "Observer",
    "Request",
    "RunPlan",
    "Section",
    "Setting",
    "Setup",
    "Situation",
    "Stage",
    "StageConfig",
    "StageProfile",
    "StoppedError",
    "Strategy",
    "Update",
    "chsh_requests",
    "mark_as_simulated",
    "named_settings",
]
