"""Find the plates' zeros and retardances, and write them into the bench."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from labchsh.bench.device_keys import HalfWavePlate, Plate
from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.updating import Key
from labchsh.files.reading import File
from labchsh.instruments.rigs import Streams, choose_seed
from labchsh.log.procedures import CALIBRATION
from labchsh.physics.states import pure_state
from labchsh.procedures.calibration.arm_sweep import ArmSweep
from labchsh.procedures.calibration.result import Calibration, PlateZero
from labchsh.procedures.calibration.sweeper import FIRST_GATE_S, Sweeper
from labchsh.procedures.sitting import sitting
from labchsh.procedures.updates import write_findings

PRECISION_DEG = 0.04
_TOLERANCE_SIGMAS = 4
_HORIZONTAL_PAIRS = pure_state([1, 0, 0, 0])


def calibrate(
    bench: Bench,
    *,
    arms: Sequence[str] = ARMS,
    simulate: bool = False,
    seed: int | None = None,
    database: File | None = None,
    gate_s: float = FIRST_GATE_S,
    precision_deg: float = PRECISION_DEG,
    wire_log: File | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> tuple[Calibration, list[ArmSweep]]:
    """Horizontal light must be entering these arms; a dry run provides it.

    A fit that the data do not support gives the status "refused". A stop or a fault raises.
    """
    result = Calibration(simulated=simulate, seed=choose_seed(seed))
    lit = bench.model_copy(deep=True)
    lit.simulation.hold_the_fibres_still()  # the polarizer stands behind them
    with sitting(
        CALIBRATION,
        bench,
        result,
        lambda stepper: Sweeper(bench, stepper, progress),
        table=lit,
        rho=_HORIZONTAL_PAIRS if simulate else None,
        streams=Streams.from_seed(result.seed),
        database=database,
        wire_log=wire_log,
    ) as sweeper:
        sweeper.run(arms, gate_s, precision_deg)
        for arm, sweep in sweeper.sweeps.items():
            result.add_arm(bench, arm, sweep.fit or sweep.refit(), precision_deg)
    return result, list(sweeper.sweeps.values())


def write_updates(path: Path, bench: Bench, result: Calibration, dry_run: bool) -> None:
    values: dict[Key, float] = {}
    details: dict[Key, str] = {}
    for name, found in result.plates.items():
        arm, kind = name.split("_")
        stated, keys = bench.plates[name], _plate_keys(bench.plates[name], found)
        values |= {(arm, kind, key): value for key, value in keys.items()}
        details[arm, kind, "zero_deg"] = f"+-{found.zero_sigma_deg:.2f} deg"
        if "retardance_waves" in keys:
            details[arm, kind, "retardance_waves"] = f"+-{found.retardance_sigma_waves:.4f} waves"
        if dry_run:
            errors = _same_truth(stated, getattr(getattr(bench.simulation, arm), kind), keys)
            values |= {("simulation", arm, kind, key): value for key, value in errors.items()}
    write_findings(path, result, "calibrated", values, details)


def _plate_keys(stated: Plate, found: PlateZero) -> dict[str, float]:
    """They were fitted together, so they hold together even if fast and slow axis are mistaken."""
    keys = {"zero_deg": round(found.zero_deg, 3) + 0.0}
    if found.direction != stated.direction:
        keys["direction"] = found.direction
    if found.retardance_waves is not None:
        keys["retardance_waves"] = round(found.retardance_waves, 4)
        doubt_waves = round(_TOLERANCE_SIGMAS * (found.retardance_sigma_waves or 0), 4)
        if isinstance(stated, HalfWavePlate) and doubt_waves > stated.retardance_tolerance_waves:
            keys["retardance_tolerance_waves"] = doubt_waves
    return keys


def _same_truth(stated: Any, hidden: Any, keys: Mapping[str, float]) -> dict[str, float]:
    """[simulation] counts from the bench's keys, and the simulated plate itself has not changed."""
    true_direction = -stated.direction if hidden.reversed else stated.direction
    left_deg = hidden.zero_error_deg + true_direction * (keys["zero_deg"] - stated.zero_deg)
    errors = {"zero_error_deg": round((left_deg + 90) % 180 - 90, 3)}
    if "direction" in keys:
        errors["reversed"] = not hidden.reversed
    if "retardance_waves" in keys:
        true_waves = stated.retardance_waves + hidden.retardance_error_waves
        errors["retardance_error_waves"] = round(true_waves - keys["retardance_waves"], 6) + 0.0
    return errors
