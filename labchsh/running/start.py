"""Start a run."""

import contextlib
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from labchsh.bench.problems import validated
from labchsh.bench.schema import Bench
from labchsh.errors import InputError
from labchsh.instruments.protocols import Rig
from labchsh.instruments.rigs import Streams, choose_seed, make_rig, opened
from labchsh.instruments.stopping import StopFlag, stop_on_signals
from labchsh.log.format import RunHeader, installed_versions
from labchsh.physics.qubits import Complexes
from labchsh.records import Result, SearchSummary, Truth
from labchsh.running.assembly import execute
from labchsh.running.loop import RunLoop
from labchsh.running.observer import Observer, Observers, Update
from labchsh.running.recorder import Journal
from labchsh.running.source_state import source_state
from labchsh.strategies.base import Strategy


def run(
    bench: Bench,
    *,
    simulate: bool = False,
    seed: int | None = None,
    database: str | os.PathLike[str] | None = None,
    note: str = "",
    wire_log: str | os.PathLike[str] | None = None,
    observers: Iterable[Observer] = (),
) -> Result:
    """Search for the best settings, then verify S on fresh counts.

    A run that is stopped or fails raises a LabchshError, whose `result` says how far it came.
    """
    if not isinstance(bench, Bench):
        raise InputError("run takes a bench, as in labchsh.run(labchsh.load_bench('bench.toml')).")
    keys = bench.model_dump(exclude_none=True)
    validated(keys)  # a script may have changed it since it was read
    seed = choose_seed(seed)
    streams, views = Streams.from_seed(seed), Observers(observers)
    rho = source_state(bench, streams.state) if simulate else None
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        rig = make_rig(bench, rho, streams.table, stop, Path(wire_log) if wire_log else None)
        if database is None and not simulate:
            raise InputError("A live run must keep its counts. Pass database='runs.db'.")
        loop = RunLoop(bench, rig.profiles, streams)
        result = _new_result(bench, rig, seed, simulate, note)
        writer = None
        if database is not None:
            from labchsh.log.database import Database  # QCoDeS takes a second to import
            from labchsh.log.writer import RunWriter

            log = stack.enter_context(contextlib.closing(Database(Path(database))))
        stack.enter_context(opened(rig))
        if database is not None:
            header = RunHeader(
                bench=keys,
                bench_text=bench.text,
                bench_path=_as_text(str(bench.path)) if bench.path and bench.text else None,
                seed=seed,
                source_state=None if rho is None else _parts(rho),
                profiles=dict(rig.profiles),
                plan=loop.plan(),
                versions=installed_versions(),
            )
            writer = RunWriter.create(log, header, result, rig.snapshot())
            stack.callback(writer.close)
        journal = Journal(rig, bench.run, stop, views, writer)
        views.tell("started", result, loop.plan())
        work = partial(loop.run, journal, views, rig.accidental_window_s)
        return execute(work, loop, journal, rig, result, writer)


def dry_run(
    bench: Bench,
    seed: int,
    rho: Complexes | None = None,
    strategy: type[Strategy] | None = None,
    on_update: Callable[[SearchSummary, Truth], None] | None = None,
    verify: bool = True,
) -> Result:
    """For studies: an unstored dry run that can show the true S before and after each update."""
    streams, stop = Streams.from_seed(seed), StopFlag()
    rig = make_rig(
        bench, source_state(bench, streams.state) if rho is None else rho, streams.table, stop
    )
    loop = RunLoop(bench, rig.profiles, streams, strategy)

    class Tracer(Observer):
        def updated(self, update: Update) -> None:
            if on_update and (truth := rig.truth(update.settings)):
                on_update(update.search, truth)

    views = Observers([Tracer()] if on_update else [])
    journal = Journal(rig, bench.run, stop, views)
    work = partial(loop.run, journal, views, rig.accidental_window_s, verify=verify)
    return execute(work, loop, journal, rig, _new_result(bench, rig, seed, True, ""), None)


def _new_result(bench: Bench, rig: Rig, seed: int, simulate: bool, note: str) -> Result:
    return Result(
        run_id=None,
        guid=None,
        status="running",
        simulated=simulate,
        emulated=bench.emulated and not simulate,
        strategy=bench.run.strategy,
        seed=seed,
        name=bench.name,
        note=_as_text(note),
        started_unix_s=rig.clock.unix_s(),
    )


def _parts(rho: Complexes) -> dict[str, list[list[float]]]:
    return {"real": rho.real.tolist(), "imag": rho.imag.tolist()}


def _as_text(text: str) -> str:
    """Bytes that a terminal or file system could not decode cannot go into JSON."""
    return text.encode(errors="replace").decode()
