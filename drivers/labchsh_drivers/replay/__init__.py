"""A wire log as a device, for regression tests. This interface may change between releases."""

from labchsh_drivers.replay.calls import Outcome, replay
from labchsh_drivers.replay.device import MismatchError
from labchsh_drivers.replay.session import replaying

__all__ = ["MismatchError", "Outcome", "replay", "replaying"]
