"""Take a diagnosis's gates, judge them, and store it all."""

from collections.abc import Callable

from labchsh.bench.schema import Bench
from labchsh.errors import InstrumentError
from labchsh.files.reading import File
from labchsh.instruments.rigs import Streams, choose_seed
from labchsh.log.exchanges import RUN_CHARACTERS
from labchsh.log.procedures import DIAGNOSIS
from labchsh.procedures.diagnosis.judging import judge
from labchsh.procedures.diagnosis.result import Diagnosis
from labchsh.procedures.diagnosis.surveyor import Surveyor
from labchsh.procedures.sitting import outliving, sitting
from labchsh.running.source_state import source_state


def diagnose(
    bench: Bench,
    *,
    simulate: bool = False,
    seed: int | None = None,
    database: File | None = None,
    wire_log: File | None = None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Diagnosis:
    """Whatever is wrong with the table is in the result. A stop or an instrument's fault raises."""
    seed = choose_seed(seed)
    result = Diagnosis(simulated=simulate, seed=seed)
    streams = Streams.from_seed(seed)

    def on_fault(message: str, exchanges: str) -> None:
        _keep_exchanges(result, exchanges)
        result.warnings.append(message)

    with (
        sitting(
            DIAGNOSIS,
            bench,
            result,
            lambda stepper: Surveyor(bench, stepper, progress),
            rho=source_state(bench, streams.state) if simulate else None,
            streams=streams,
            database=database,
            wire_log=wire_log,
            on_fault=on_fault,
        ) as surveyor,
        outliving(DIAGNOSIS, result),
    ):
        try:
            surveyor.run()
        except InstrumentError as error:
            _keep_exchanges(result, error.exchanges)
            raise
        judge(result, bench, surveyor)
    return result


def _keep_exchanges(result: Diagnosis, exchanges: str) -> None:
    if len(result.exchanges) + len(exchanges) <= RUN_CHARACTERS:
        result.exchanges += exchanges
