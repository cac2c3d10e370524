"""A diagnosis with its update, for the command and for Python alike."""

from collections.abc import Callable

from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.updating import require_same_counter, require_updatable
from labchsh.files.reading import File
from labchsh.log.procedures import DIAGNOSIS
from labchsh.procedures.diagnosis import procedure
from labchsh.procedures.diagnosis.corrections import write_updates
from labchsh.procedures.diagnosis.result import Diagnosis
from labchsh.procedures.sitting import outliving, require_ready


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
    """Turn every plate, count, and return a `Diagnosis` of what disagrees with the bench.

    The source must be on, in any state. After a stop or a failed update, the error has the
    `diagnosis`.
    """
    require_ready(DIAGNOSIS, bench, simulate=simulate, database=database)
    bench_file = require_updatable(bench, ARMS) if update else None
    if update and hasattr(bench.counter.driver_config(), "coincidence_counters"):
        require_same_counter(bench)  # their order holds only for these inputs
    result = procedure.diagnose(
        bench, simulate=simulate, seed=seed, database=database, wire_log=wire_log, progress=progress
    )
    if bench_file:
        with outliving(DIAGNOSIS, result):
            write_updates(bench_file, bench, result, dry_run=simulate)
    return result
