"""Carry a run loop to its end, and leave the table and the log in order whatever happens."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from labchsh.errors import LabchshError, StoppedError, StorageError
from labchsh.instruments.protocols import Rig
from labchsh.records import Result, Verification
from labchsh.running.loop import RunLoop
from labchsh.running.recorder import Journal

if TYPE_CHECKING:
    from labchsh.log.writer import RunWriter


def execute(
    work: Callable[[], Verification | None],
    loop: RunLoop,
    journal: Journal,
    rig: Rig,
    result: Result,
    writer: "RunWriter | None",
) -> Result:
    """Fill in `result`. An error that ends the run carries it."""
    try:
        result.verification = work()
        _summarise(loop, journal, rig, result)
        result.status, result.reason = "completed", loop.reason
        if writer:
            writer.save(result)
    except BaseException as error:
        if journal.untouched:
            raise
        ending = StoppedError("Stopped at once.") if isinstance(error, KeyboardInterrupt) else error
        problems = rig.close()  # first, since the log may keep us waiting
        result.status = "stopped" if isinstance(ending, StoppedError) else "failed"
        result.reason = str(ending) if isinstance(ending, LabchshError) else repr(ending)
        result.verification = None
        _summarise(loop, journal, rig, result)
        result.warnings = [*result.warnings, *(f"While stopping: {text}" for text in problems)]
        # Unsaved, the run is listed as interrupted, and resumes just the same.
        with contextlib.suppress(StorageError):
            if writer:
                writer.save(result)
            journal.record(result.status, result.reason)
        if not isinstance(ending, LabchshError):
            raise
        ending.result = result
        raise ending from None
    return result


def _summarise(loop: RunLoop, journal: Journal, rig: Rig, result: Result) -> None:
    result.settings = loop.settings
    result.search = loop.summary(journal)
    result.elapsed_s = journal.tally.elapsed_s
    result.truth = rig.truth(result.settings)
    result.fit = loop.strategy.fit()
    doubts = result.verification.warnings if result.verification else []
    result.warnings = [*journal.warnings.values(), *doubts]
