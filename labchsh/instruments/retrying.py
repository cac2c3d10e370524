"""Bear with instrument faults, a bounded number of times."""

from collections.abc import Callable
from typing import TypeVar

from labchsh.bench.run_keys import RunKeys
from labchsh.errors import InstrumentError
from labchsh.instruments.protocols import Rig

T = TypeVar("T")

_LONGEST_WAIT_S = 60.0


def with_retries(
    step: Callable[[], T], rig: Rig, keys: RunKeys, on_fault: Callable[[str], None]
) -> T:
    """Repeat the whole step after recovering the rig, so it must set every plate it needs."""
    failures = 0
    while True:
        try:
            if failures:
                # The first retry is at once: a stage may be moving, and recovery stops it.
                rig.clock.sleep(min(keys.retry_wait_s * (2 ** (failures - 1) - 1), _LONGEST_WAIT_S))
                rig.recover()
            return step()
        except InstrumentError as error:
            failures += 1
            if failures > keys.retries:
                raise
            on_fault(f"{error} Reconnecting, try {failures} of {keys.retries}.")
