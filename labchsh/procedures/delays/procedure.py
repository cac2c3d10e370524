"""Search for the delays, store it all, and write them into the bench."""

from collections.abc import Callable
from pathlib import Path

from labchsh.bench.schema import Bench
from labchsh.bench.updating import Key
from labchsh.errors import InputError
from labchsh.files.reading import File
from labchsh.instruments.rigs import Streams, choose_seed
from labchsh.procedures.delays.gathering import Gatherer
from labchsh.procedures.delays.judging import judge
from labchsh.procedures.delays.peaks import Curve
from labchsh.procedures.delays.result import DELAYS, Delays
from labchsh.procedures.sitting import outliving, sitting
from labchsh.procedures.updates import write_findings
from labchsh.running.source_state import source_state


def require_delays(bench: Bench) -> None:
    """A bench that names no counter passes, since a dry run gives it a time tagger."""
    config = bench.counter.driver_config()
    if config and config.coincidence_timing(bench.counter.detectors) is None:
        raise InputError(
            f"The counter ({bench.counter.driver}) gives labchsh no time tags, and no delay to "
            "step. Run `labchsh monitor`, and change one arm's delay on the counter itself, or its "
            "cable, until the coincidences are highest: each metre delays by about 5 ns. If your "
            'own code can read time tags from it, use driver = "python" with the key `tags`.'
        )


def search(
    bench: Bench,
    *,
    range_ns: float | None,
    gate_s: float | None,
    simulate: bool,
    seed: int | None,
    database: File | None,
    wire_log: File | None,
    progress: Callable[[str, int, int], None],
) -> tuple[Delays, list[Curve]]:
    """A refusal is in the result. A stop or an instrument's fault raises."""
    seed = choose_seed(seed)
    result = Delays(simulated=simulate, seed=seed)
    streams, truth = Streams.from_seed(seed), bench.simulation
    with (
        sitting(
            DELAYS,
            bench,
            result,
            lambda stepper: Gatherer(bench, stepper, progress),
            rho=source_state(bench, streams.state) if simulate else None,
            streams=streams,
            database=database,
            wire_log=wire_log,
            on_fault=lambda message, _: result.warnings.append(message),
        ) as gatherer,
        outliving(DELAYS, result),
    ):
        timing = gatherer.timing()
        result.method = "histograms" if timing.has_histograms else "stepping"
        gatherer.run(range_ns, gate_s)
        # A window that suits detectors with no jitter would lose the pairs of real ones.
        ideal = result.simulated and not (truth.alice.jitter_ps or truth.bob.jitter_ps)
        judge(
            result,
            gatherer.curves,
            gatherer.total,
            timing,
            may_narrow=not ideal,
            wide_curves=gatherer.wide_curves,
        )
        _note_updates(result, bench, timing.window_ns)
    return result, gatherer.curves


def write_updates(path: Path, result: Delays) -> None:
    values: dict[Key, object] = {tuple(key.split(".")): v for key, v in result.updates.items()}
    write_findings(path, result, "timed", values, dict.fromkeys(values, ""))


def _note_updates(result: Delays, bench: Bench, old_window_ns: float) -> None:
    config = bench.counter.driver_config()
    if result.delays_ns is None or config is None:
        return
    keys = dict(config.delay_keys(result.delays_ns))
    if isinstance(as_written := keys.get("delays_ns"), list):
        result.delays_ns = as_written
    # One that came from --set belongs with these delays too.
    if result.window_ns != old_window_ns or "counter.window_ns" in bench.overrides:
        keys["window_ns"] = result.window_ns
        if bench.counter.accidental_window_ns:
            keys["accidental_window_ns"] = 2 * (result.window_ns or old_window_ns)
    result.updates = {f"counter.{key}": value for key, value in keys.items()}
