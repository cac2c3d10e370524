"""Continue a stored run."""

import contextlib
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from labchsh.bench.schema import Bench
from labchsh.errors import InputError
from labchsh.instruments.rigs import Streams, make_rig, opened
from labchsh.instruments.stopping import stop_on_signals
from labchsh.log import liveness
from labchsh.log.faults import storage_errors
from labchsh.log.reader import StoredRun, read_run
from labchsh.records import Result
from labchsh.running.assembly import execute
from labchsh.running.loop import RunLoop
from labchsh.running.observer import Observer, Observers
from labchsh.running.recorder import Journal
from labchsh.running.resumed_bench import bench_for_resume, current_bench


def resume(
    run_id: int,
    *,
    database: str | os.PathLike[str],
    bench: Bench | None = None,
    stored_bench: bool = False,
    accept_rates: bool = False,
    wire_log: str | os.PathLike[str] | None = None,
    observers: Iterable[Observer] = (),
) -> Result:
    """Continue a stopped, failed or interrupted run where its log ends.

    The log alone is enough. But a live run takes new ports from `bench`, or else from its own
    bench file if that still exists and `stored_bench` is not set.
    """
    from labchsh.log.database import Database  # QCoDeS takes a second to import
    from labchsh.log.writer import RunWriter

    path, views = Path(database), Observers(observers)
    _refuse_completed(read_run(path, run_id, after=2**62))
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        with storage_errors(path, "write beside"):
            lock = liveness.claim(path, run_id)
        stack.callback(lock.release)
        stored = _refuse_completed(read_run(path, run_id))  # now that nobody else can add to it
        header, result, state = stored.header, stored.result, stored.header.source_state
        if bench is None and not (stored_bench or result.simulated):
            bench = current_bench(header)
        bench, changes = bench_for_resume(header, bench)
        streams = Streams.from_seed(header.seed)
        rho = None if state is None else np.array(state["real"]) + 1j * np.array(state["imag"])
        rig = make_rig(bench, rho, streams.table, stop, Path(wire_log) if wire_log else None)
        loop = RunLoop(bench, header.profiles, streams)
        log = stack.enter_context(contextlib.closing(Database(path)))
        writer = RunWriter.reopen(log, run_id, lock, stored.events)
        stack.callback(writer.close)
        message = "; ".join([f"Resumed after acquisition {len(stored.acquisitions)}", *changes])
        if changes:
            header.resumed_bench = bench.model_dump(exclude_none=True)

        def reopen() -> str:
            stack.enter_context(opened(rig))
            result.status, result.reason = "running", ""
            writer.save(result, header)
            return f"{message}."

        journal = Journal(
            rig, bench.run, stop, views, writer, stored.acquisitions, stored.events, reopen
        )
        views.tell("started", result, header.plan)
        del stored  # the journal lets go of each acquisition once it is replayed
        work = partial(loop.run, journal, views, rig.accidental_window_s, accept_rates)
        return execute(work, loop, journal, rig, result, writer)


def _refuse_completed(stored: StoredRun) -> StoredRun:
    if stored.result.status == "completed":
        run_id = stored.result.run_id
        raise InputError(
            f"Run {run_id} is completed, and its verdict is final. See it with "
            f"`labchsh show {run_id}`, or start a new run."
        )
    return stored
