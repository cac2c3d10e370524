"""Run independent tasks on this computer's cores, with loky."""

import contextlib
import itertools
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from multiprocessing import Pipe, resource_tracker
from pathlib import Path
from typing import Any

import loky

from labchsh.errors import LabchshError
from labchsh.files.writing import replacing
from labchsh.studies.executors import feeding
from labchsh.studies.executors.feeding import Finished, Outcome, Task


def run_locally(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Finished[Task, Outcome]:
    """One worker, or one task, needs no other process."""
    waiting = iter(tasks)
    first = list(itertools.islice(waiting, workers))
    tasks, workers = itertools.chain(first, waiting), len(first)
    if workers <= 1:
        yield from ((task, feeding.on_one_thread(function, task)) for task in tasks)
        return
    lifeline, our_end = Pipe(duplex=False)
    with lifeline, our_end, tempfile.TemporaryDirectory(prefix="labchsh-") as folder:
        pool = loky.ProcessPoolExecutor(workers, initializer=_prepare, initargs=(lifeline, folder))
        by_file, submit = partial(_reply_by_file, function, folder), partial(_submit, pool)
        try:
            for task, reply in feeding.feed(by_file, tasks, submit, lambda: workers):
                outcome = pickle.loads(reply.read_bytes())
                reply.unlink()
                yield task, outcome
        except loky.BrokenProcessPool as error:
            raise LabchshError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from error
        finally:
            with feeding.interrupts_deferred():
                pool.shutdown(kill_workers=True)


def _submit(pool: Any, call: Callable[[], Path]) -> Any:
    """A worker that this starts inherits the mask, so Ctrl+C cannot break into its imports."""
    if sys.platform == "win32":
        return pool.submit(call)
    resource_tracker.ensure_running()  # lifts the mask when it first starts
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.submit(call)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _reply_by_file(function: Callable[[Task], Outcome], folder: str, task: Task) -> Path:
    """If a worker dies halfway through a long reply, loky waits for the rest for ever."""
    reply, outcome = Path(folder, uuid.uuid4().hex), function(task)
    with replacing(reply) as draft:
        draft.write_bytes(pickle.dumps(outcome))
    return reply


def _prepare(lifeline: Any, folder: str) -> None:
    """Left alone, loky's workers would answer Ctrl+C themselves, and outlive a killed parent."""

    def exit_with_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()  # nothing is ever sent, so this lasts as long as the parent
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
