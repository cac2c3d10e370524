"""The loop that keeps any pool of workers busy, on this computer or on a cluster."""

import contextlib
import itertools
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Finished = Generator[tuple[Task, Outcome], None, None]
"""Each task with its outcome, as they finish. Closing it gives up the remaining tasks."""

POLL_S = 0.2


def feed(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    submit: Callable[[Callable[[], Outcome]], Future[Any]],
    capacity: Callable[[], int],
) -> Finished[Task, Outcome]:
    """Keep no more than `capacity()` tasks in flight, so that memory stays flat."""
    waiting = iter(tasks)
    running: dict[Future[Outcome], Task] = {}
    while True:
        following = list(itertools.islice(waiting, max(0, capacity() - len(running))))
        if not following and not running:
            return
        with interrupts_deferred():  # Ctrl+C inside the pool's code could leave it locked
            for task in following:
                # In a closure the task is opaque: Dask would take a dataclass apart.
                running[submit(partial(on_one_thread, function, task))] = task
            done = wait(running, POLL_S, FIRST_COMPLETED).done
        for future in done:
            yield running.pop(future), future.result()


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
