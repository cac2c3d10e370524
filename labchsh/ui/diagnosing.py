"""A diagnosis with its update, for the command and for Python alike."""

from collections.abc import Callable
from pathlib import Path

from labchsh.bench.problems import require_live, validated
from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.updating import require_updatable
from labchsh.errors import InputError
from labchsh.files.reading import File
from labchsh.procedures.diagnosis import procedure
from labchsh.procedures.diagnosis.corrections import write_updates
from labchsh.procedures.diagnosis.result import Diagnosis


def diagnose(
    bench: Bench,
    *,
    simulate: bool = False,
    seed: int | None = None,
    database: File | None = None,
    update: bool = False,
    wire_log: File | None = None,
    progress: Callable[[str, int, int], None] = lambda doing, done, total: None,
) -> Diagnosis:
    """Turn every plate, count, and list in `problems` what disagrees with the bench.

    The source must be on, in any state. With `update`, what is certain is written into the bench's
    file; if that fails, the error has the `diagnosis`.
    """
    validated(bench.model_dump(exclude_none=True))  # a script may have changed it
    bench_file = require_updatable(bench, ARMS) if update else None
    if not simulate:
        require_live(bench)
        if database is None:
            raise InputError("A live diagnosis must keep its counts. Pass database='runs.db'.")
    result = procedure.diagnose(
        bench,
        simulate=simulate,
        seed=seed,
        database=None if database is None else Path(database),
        wire_log=Path(wire_log) if wire_log else None,
        progress=progress,
    )
    try:
        if bench_file:
            write_updates(bench_file, bench, result, dry_run=simulate)
    except BaseException as error:  # the findings cost table time, so they outlive it
        error.diagnosis = result  # type: ignore[attr-defined]
        raise
    return result
