"""Find the plates' zeros, and write them into the bench."""

import contextlib
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path

from labchsh.analysers.arms import analysers, reported_stages
from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.updating import Key, update_bench
from labchsh.errors import LabchshError, StoppedError, StorageError
from labchsh.instruments.rigs import Streams, choose_seed, make_rig, opened
from labchsh.instruments.stepping import Stepper
from labchsh.instruments.stopping import stop_on_signals
from labchsh.log.database import writable
from labchsh.log.procedures import CALIBRATION, ProcedureLog
from labchsh.physics.states import pure_state
from labchsh.procedures.calibration.arm_sweep import ArmSweep
from labchsh.procedures.calibration.result import Calibration
from labchsh.procedures.calibration.sweeper import FIRST_GATE_S, Sweeper

PRECISION_DEG = 0.04
_HORIZONTAL_PAIRS = pure_state([1, 0, 0, 0])


def calibrate(
    bench: Bench,
    *,
    arms: Sequence[str] = ARMS,
    simulate: bool = False,
    seed: int | None = None,
    database: Path | None = None,
    gate_s: float = FIRST_GATE_S,
    precision_deg: float = PRECISION_DEG,
    wire_log: Path | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> tuple[Calibration, list[ArmSweep]]:
    """Horizontal light must be entering these arms; a dry run provides it.

    A fit that the data do not support gives the status "refused". A stop or a fault raises.
    """
    result = Calibration(simulated=simulate or bench.emulated, seed=choose_seed(seed))
    lit = bench.model_copy(deep=True)
    lit.simulation.polarization_drift_deg_h = 0.0  # the polarizer stands behind the fibre
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        rng = Streams.from_seed(result.seed).table
        rig = make_rig(lit, _HORIZONTAL_PAIRS if simulate else None, rng, stop, wire_log)
        sweeper = Sweeper(bench, Stepper(rig, bench.run, stop), progress)
        store = stack.enter_context(writable(database))
        stack.enter_context(opened(rig))
        if store:
            stages = reported_stages(analysers(bench, rig.profiles))
            sweeper.log = ProcedureLog(
                CALIBRATION, store, bench, stages, rig.snapshot(), simulated=result.simulated
            )
            result.run_id = sweeper.log.run_id
        log, start_s = sweeper.log, rig.clock.now_s()
        try:
            sweeper.run(arms, gate_s, precision_deg)
        except (LabchshError, KeyboardInterrupt) as error:
            result.warnings += rig.close()  # first, since the log may keep us waiting
            stopped = isinstance(error, StoppedError | KeyboardInterrupt)
            result.status, result.reason = "stopped" if stopped else "failed", str(error)
            result.acquisitions, result.elapsed_s = sweeper.gates, rig.clock.now_s() - start_s
            with contextlib.suppress(StorageError):
                if log:
                    log.finish(result.model_dump_json())
            raise
        result.acquisitions, result.elapsed_s = sweeper.gates, rig.clock.now_s() - start_s
        for arm, sweep in sweeper.sweeps.items():
            result.add_arm(bench, arm, sweep.fit or sweep.refit(), precision_deg)
        if log:
            log.finish(result.model_dump_json())
    return result, list(sweeper.sweeps.values())


def write_zeros(path: Path, bench: Bench, result: Calibration, dry_run: bool) -> None:
    values: dict[Key, float] = {}
    remarks: dict[Key, str] = {}
    for name, found in result.plates.items():
        arm, kind = name.split("_")
        stated, zero_deg = bench.plates[name], round(found.zero_deg, 3) + 0.0
        values[arm, kind, "zero_deg"] = zero_deg
        remarks[arm, kind, "zero_deg"] = (
            f"calibrated {date.today()}, +-{found.zero_sigma_deg:.2f} deg"
            + (", on SIMULATED counts" if result.simulated else "")
        )
        if found.direction != stated.direction:
            values[arm, kind, "direction"] = found.direction
        if dry_run:
            # The simulated error counts from the bench's zero, and the plate itself has not moved.
            hidden_deg = getattr(getattr(bench.simulation, arm), kind).zero_error_deg
            left_deg = hidden_deg + stated.direction * (zero_deg - stated.zero_deg)
            values["simulation", arm, kind, "zero_error_deg"] = round((left_deg + 90) % 180 - 90, 3)
    update_bench(path, values, remarks)
    result.updated = True
