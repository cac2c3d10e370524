"""Run independent tasks on a Dask cluster, which repeats the tasks of a worker that dies."""

import itertools
import logging
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from labchsh.errors import InputError, LabchshError
from labchsh.studies.executors.local import Outcome, Task, on_one_thread
from labchsh.version import __version__

CONNECT_TIMEOUT_S = 10.0
NO_WORKER_TIMEOUT_S = 120.0
_POLL_S = 1.0


def run_on_cluster(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], address: str
) -> Generator[Outcome, None, None]:
    """The outcomes, as they finish. Closing the generator withdraws the remaining tasks."""
    distributed = _import_dask()
    client = _connect(distributed, address)
    try:
        yield from _feed(distributed, client, partial(on_one_thread, function), tasks)
    except distributed.KilledWorker:
        raise LabchshError(
            f"Workers of the cluster at {address} kept dying. Look at their logs."
        ) from None
    except (CancelledError, OSError) as error:
        raise LabchshError(
            f"The cluster at {address} was lost ({error}). Check its scheduler."
        ) from None
    finally:
        client.close()


def _import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "labchsh[dask]"') from None
    return distributed


def _connect(distributed: Any, address: str) -> Any:
    advice = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    # With no address, Dask would quietly start a cluster of its own.
    if not address.rpartition(":")[2].rstrip("/").isdecimal() or ":" not in address:
        raise InputError(f"--scheduler {address!r:.80} has no port. {advice}")
    # Dask logs a traceback for each failure that is reported here in a sentence.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, OverflowError) as error:
        raise InputError(f"--scheduler {address!r:.80}: {error}. {advice}") from None
    except OSError:
        raise LabchshError(f"No Dask scheduler answers at {address}. {advice}") from None


def _feed(
    distributed: Any, client: Any, function: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Generator[Outcome, None, None]:
    """Keep only a few tasks per thread in flight, so that memory stays flat."""
    waiting = iter(tasks)
    running: set[Any] = set()
    checked: set[str] = set()
    while True:
        threads = _wait_for_workers(client)
        _check_versions(client, sorted(set(threads) - checked))
        checked.update(threads)
        room = max(0, 3 * sum(threads.values()) - len(running))
        for task in itertools.islice(waiting, room):
            # In a closure the task is opaque: Dask would take a dataclass apart.
            running.add(client.submit(partial(function, task), pure=False))
        if not running:
            return
        try:
            with client.as_current():
                finished = distributed.wait(running, _POLL_S, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            continue
        for future in finished:
            try:
                outcome = future.result(timeout=_POLL_S)
            except TimeoutError:  # its worker has just died, and it is being computed again
                continue
            running.remove(future)
            yield outcome


def _wait_for_workers(client: Any) -> dict[str, int]:
    deadline_s = time.monotonic() + NO_WORKER_TIMEOUT_S
    while time.monotonic() < deadline_s:
        if client.status != "running":
            raise ConnectionError("the connection closed")
        if threads := client.nthreads(callback_timeout=NO_WORKER_TIMEOUT_S):
            return dict(threads)
        time.sleep(_POLL_S / 5)
    raise LabchshError(
        f"The cluster has had no workers for {NO_WORKER_TIMEOUT_S:g} s. Start some with "
        "`dask worker`."
    )


def _check_versions(client: Any, workers: list[str]) -> None:
    def installed() -> str:  # local, so that it travels by value and needs no labchsh to run
        try:
            return str(__import__("labchsh").__version__)
        except ImportError:
            return "none"

    answers = client.run(installed, workers=workers, on_error="ignore") if workers else {}
    for worker, version in answers.items():
        if version != __version__:
            raise LabchshError(
                f"The worker at {worker} needs labchsh {__version__}, and has {version}. "
                "Install the same version on every worker."
            )
