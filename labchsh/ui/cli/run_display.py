"""What `run`, `resume` and `demo` show around a run."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path

from labchsh.errors import LabchshError
from labchsh.records import Result
from labchsh.running.observer import Observer
from labchsh.ui.cli.options import print_json
from labchsh.ui.cli.progress import ProgressBar
from labchsh.ui.cli.streams import abandon, say
from labchsh.ui.text.commands import command
from labchsh.ui.text.runs import result_text


def show_run(
    start: Callable[[list[Observer]], Result], database: Path, as_json: bool, live: bool = False
) -> tuple[Result, int]:
    """Returns the result and the exit code. An error before the run began is passed on."""
    with contextlib.ExitStack() as stack:
        observers: list[Observer] = []
        if live:
            from labchsh.ui.live import LiveView

            observers.append(stack.enter_context(LiveView(database)))
        try:
            # A driver that prints must not spoil the JSON.
            with contextlib.closing(ProgressBar()) as bar, contextlib.redirect_stdout(sys.stderr):
                result, failure = start([bar, *observers]), None
        except LabchshError as error:
            if error.result is None:
                raise
            result, failure = error.result, error
        if failure is None:
            _print_result(result, as_json)
            return result, 0
        try:
            if as_json:
                _print_result(result, as_json)
        except OSError:
            abandon(sys.stdout)
        say(
            f"labchsh: {failure}\nRun {result.run_id} has {result.status}. To go on from its last "
            f"stored acquisition:\n  {command('resume', result.run_id, database)}"
        )
    return result, failure.exit_code


def _print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        print(result_text(result))
    sys.stdout.flush()
