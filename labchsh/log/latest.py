"""Which run is meant when none is named."""

from labchsh.errors import InputError
from labchsh.files.reading import File
from labchsh.log.reader import peek_result, run_ids

RESUMABLE = ("stopped", "failed", "interrupted")


def latest_run(database: File) -> int:
    """Whatever its status. Calibrations are not runs."""
    if not (known := run_ids(database)):
        raise InputError(f"{database} holds no CHSH run yet. Start one, or name another --db.")
    return known[-1]


def latest_resumable_run(database: File) -> int:
    """A later run that cannot be read is not passed over, since it may be the one meant."""
    running = ""
    for run_id in reversed(run_ids(database)):
        status = peek_result(database, run_id).status
        if status in RESUMABLE:
            return run_id
        if status == "running":
            running = f" Run {run_id} is still running."
    raise InputError(
        f"{database} holds no stopped, failed or interrupted run.{running} `labchsh runs` lists "
        "its runs; --db names another log."
    )
