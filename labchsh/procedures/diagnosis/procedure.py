"""Open the table, take a diagnosis's gates, judge them, and store it all."""

import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path

from labchsh.analysers.arms import analysers, reported_stages
from labchsh.bench.schema import Bench
from labchsh.errors import InstrumentError, LabchshError, LabchshWarning, StoppedError, StorageError
from labchsh.instruments.rigs import Streams, choose_seed, make_rig, opened
from labchsh.instruments.stepping import Stepper
from labchsh.instruments.stopping import stop_on_signals
from labchsh.log.database import writable
from labchsh.log.exchanges import RUN_CHARACTERS
from labchsh.log.procedures import DIAGNOSIS, ProcedureLog
from labchsh.procedures.diagnosis.judging import judge
from labchsh.procedures.diagnosis.result import Diagnosis
from labchsh.procedures.diagnosis.surveyor import Surveyor
from labchsh.running.source_state import source_state


def diagnose(
    bench: Bench,
    *,
    simulate: bool = False,
    seed: int | None = None,
    database: Path | None = None,
    wire_log: Path | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Diagnosis:
    """Whatever is wrong with the table is in the result. A stop or an instrument's fault raises."""
    seed = choose_seed(seed)
    result, streams = (
        Diagnosis(simulated=simulate or bench.emulated, seed=seed),
        Streams.from_seed(seed),
    )
    rho = source_state(bench, streams.state) if simulate else None

    def on_fault(message: str, exchanges: str) -> None:
        _keep_exchanges(result, exchanges)
        result.warnings.append(message)
        warnings.warn(message, LabchshWarning, stacklevel=2)

    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        rig = make_rig(bench, rho, streams.table, stop, wire_log)
        surveyor = Surveyor(bench, Stepper(rig, bench.run, stop, on_fault), progress)
        store = stack.enter_context(writable(database))
        stack.enter_context(opened(rig))
        if store:
            stages = reported_stages(analysers(bench, rig.profiles))
            surveyor.log = ProcedureLog(
                DIAGNOSIS, store, bench, stages, rig.snapshot(), simulated=result.simulated
            )
            result.run_id = surveyor.log.run_id
        start_s = rig.clock.now_s()

        def finish() -> None:
            result.acquisitions, result.elapsed_s = surveyor.gates, rig.clock.now_s() - start_s
            if surveyor.log:
                surveyor.log.finish(result.model_dump_json())

        try:
            surveyor.run()
            judge(result, bench, surveyor)
        except (LabchshError, KeyboardInterrupt) as error:
            result.warnings += rig.close()  # first, since the log may keep us waiting
            stopped = isinstance(error, StoppedError | KeyboardInterrupt)
            result.status, result.reason = "stopped" if stopped else "failed", str(error)
            if isinstance(error, InstrumentError):
                _keep_exchanges(result, error.exchanges)
            with contextlib.suppress(StorageError):
                finish()
            if isinstance(error, LabchshError):
                error.diagnosis = result
            raise
        finish()
    return result


def _keep_exchanges(result: Diagnosis, exchanges: str) -> None:
    if len(result.exchanges) + len(exchanges) <= RUN_CHARACTERS:
        result.exchanges += exchanges
