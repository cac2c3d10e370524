"""Run independent tasks on this computer's cores.

The standard pools can hang when a worker is ended in the middle of a reply, and their workers
outlive a killed parent. Here each worker has a pipe of its own, and watches its parent.
"""

import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from labchsh.errors import LabchshError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def available_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Generator[Outcome, None, None]:
    """The outcomes, as they finish. Closing the generator ends the workers."""
    waiting = iter(tasks)
    first = list(itertools.islice(waiting, workers))
    if len(first) <= 1:
        for task in itertools.chain(first, waiting):
            yield on_one_thread(function, task)
        return
    processes: dict[Any, BaseProcess] = {}
    try:
        for _ in first:
            _start_worker(function, processes)
        for pipe, task in zip(processes, first, strict=True):
            _send(pipe, task)
        busy = list(processes)
        while busy:
            # Windows notices Ctrl+C only between waits.
            for pipe in wait(busy, timeout=0.2):
                outcome = _receive(pipe)
                if (following := next(waiting, None)) is None:
                    busy.remove(pipe)
                else:
                    _send(pipe, following)
                yield outcome
    finally:
        with interrupts_deferred():
            for process in processes.values():
                process.kill()
            for pipe, process in processes.items():
                process.join(timeout=10)
                pipe.close()


def on_one_thread(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    """Threads inside BLAS would fight the other workers for cores, and reorder its sums."""
    with threadpool_limits(1):
        return function(task)


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl+C back until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if caught:
        signal.raise_signal(signal.SIGINT)


def _start_worker(function: Callable[[Any], Any], processes: dict[Any, BaseProcess]) -> None:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(function, theirs), daemon=True)
    with interrupts_deferred(), _interrupts_masked():
        process.start()
        processes[ours] = process
    theirs.close()


@contextlib.contextmanager
def _interrupts_masked() -> Iterator[None]:
    """A worker inherits the mask, and so prints no traceback for a Ctrl+C during its imports."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # lifts the mask when it first starts
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _send(pipe: Any, task: object) -> None:
    with contextlib.suppress(OSError):  # a dead worker shows at the next receive
        pipe.send(task)


def _receive(pipe: Any) -> Any:
    try:
        outcome, error = pipe.recv()
    except (EOFError, OSError):
        raise LabchshError(
            "A worker process died, perhaps for lack of memory. Try fewer --workers."
        ) from None
    if error is not None:
        raise error
    return outcome


def _serve(function: Callable[[Any], Any], pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            reply: tuple[Any, Exception | None]
            try:
                reply = (on_one_thread(function, task), None)
            except Exception as error:
                error.add_note(traceback.format_exc())
                reply = (None, error)
            pipe.send(reply)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
