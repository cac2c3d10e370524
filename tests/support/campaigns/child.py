"""A run in a process of its own, which can be killed or found to hang."""

import multiprocessing
from pathlib import Path

import labchsh
from labchsh.bench.problems import validated
from labchsh.log.reader import run_ids
from labchsh.running.observer import Observer

HANG_S = 200

# A fork server imports QCoDeS once, so the kills fall on the run rather than on Python starting.
if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT = multiprocessing.get_context("forkserver")
    CONTEXT.set_forkserver_preload(["labchsh.running.resume", "labchsh.running.start"])
else:
    CONTEXT = multiprocessing.get_context("spawn")


class _Counter(Observer):
    def __init__(self, finished) -> None:
        self._finished = finished

    def acquired(self, acquisition) -> None:
        self._finished.value = max(self._finished.value, acquisition.number)


def _carry_on(keys: dict, simulate: bool, seed: int, database: Path, finished, begun) -> None:
    bench, observers = validated(keys), [_Counter(finished)]
    begun.send(True)
    try:
        if database.exists() and run_ids(database):
            labchsh.resume(1, database=database, observers=observers)
        else:
            labchsh.run(bench, simulate=simulate, seed=seed, database=database, observers=observers)
    except labchsh.LabchshError as error:
        raise SystemExit(error.exit_code) from None


def start(bench: labchsh.Bench, simulate: bool, seed: int, database: Path):
    """Run, or resume if there is a run. Returns the process and its count of finished gates."""
    finished = CONTEXT.RawValue("q", 0)
    listen, begun = CONTEXT.Pipe(duplex=False)
    keys = bench.model_dump(exclude_none=True)
    process = CONTEXT.Process(
        target=_carry_on, args=(keys, simulate, seed, database, finished, begun), daemon=True
    )
    process.start()
    with listen, begun:
        listen.poll(HANG_S)
    return process, finished
