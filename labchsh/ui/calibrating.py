"""A calibration with its plot and its update, for the command and for Python alike."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.updating import require_updatable
from labchsh.count_tables import TableOptions, read_sweep
from labchsh.errors import SourceError
from labchsh.files.reading import File
from labchsh.log.procedures import CALIBRATION
from labchsh.procedures.calibration import procedure, sweep_file
from labchsh.procedures.calibration.result import Calibration
from labchsh.procedures.calibration.sweeper import FIRST_GATE_S
from labchsh.procedures.sitting import outliving, require_ready
from labchsh.ui.procedure_plots import check_plot_name, drawn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibrate(
    bench: Bench,
    *,
    simulate: bool = False,
    seed: int | None = None,
    database: File | None = None,
    update: bool = False,
    arm: str | None = None,
    precision_deg: float = procedure.PRECISION_DEG,
    gate_s: float = FIRST_GATE_S,
    plot: File | None = None,
    wire_log: File | None = None,
    ready: Callable[[Sequence[str]], object] = lambda arms: None,
    progress: Callable[[str, int, int], None] = lambda doing, done, total: None,
) -> Calibration:
    """Find the zeros of both arms, or of one `arm`, and return the `Calibration`.

    `ready(arms)` is called after all checks, and nothing moves until it returns. Horizontal light
    must then be entering the arms. `precision_deg` is the standard error to aim for, and `gate_s`
    the gate of the first pass. A refused fit raises a `SourceError`, whose `calibration` holds what
    was measured.
    """
    arms = [arm.lower()] if arm else ARMS
    check_plot_name(plot)
    require_ready(CALIBRATION, bench, simulate=simulate, database=database)
    bench_file = require_updatable(bench, arms) if update else None
    ready(arms)
    result, sweeps = procedure.calibrate(
        bench,
        arms=arms,
        simulate=simulate,
        seed=seed,
        database=database,
        gate_s=gate_s,
        precision_deg=precision_deg,
        wire_log=wire_log,
        progress=progress,
    )

    def figure() -> "Figure":
        from labchsh.ui.plots.calibration import calibration_figure  # slow to import

        return calibration_figure(result, sweeps)

    with outliving(CALIBRATION, result):
        result.plot = drawn(figure, plot, database, f"calibration-{result.run_id}")
        if result.status == "refused":
            raise SourceError(f"The fit is refused, and the bench unchanged.\n{result.reason}")
        if bench_file:
            procedure.write_updates(bench_file, bench, result, dry_run=simulate)
    return result


def fit_sweep(
    path: File, options: TableOptions | None = None, *, plot: File | None = None
) -> sweep_file.SweepResult:
    """Find the extremes in a recorded sweep of one plate, and return the `SweepResult`."""
    check_plot_name(plot)
    analysis = read_sweep(Path(path), options)
    result = sweep_file.sweep_result(analysis)
    if plot:
        from labchsh.ui.table_report import write_figure  # matplotlib is slow to import

        write_figure(analysis, Path(plot))
        result.plot = str(Path(plot))
    return result
