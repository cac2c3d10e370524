"""Which run is meant when none is named."""

from labchsh.errors import InputError
from labchsh.files.reading import File
from labchsh.log.reader import list_runs, run_ids

RESUMABLE = ("stopped", "failed", "interrupted")


def latest_run(database: File) -> int:
    """Whatever its status. Calibrations are not runs."""
    if not (known := run_ids(database)):
        raise InputError(f"{database} holds no CHSH run yet. Start one, or name another --db.")
    return known[-1]


def latest_resumable_run(database: File) -> int:
    results, problems = list_runs(database)
    for result in reversed(results):
        if result.run_id and result.status in RESUMABLE:
            return result.run_id
    message = (
        f"{database} holds no stopped, failed or interrupted run. `labchsh runs` lists its runs; "
        "--db names another log."
    )
    raise InputError("\n".join([message, *problems]))
