"""Watch a run, or step in at a chosen acquisition."""

import signal
from dataclasses import replace

import pytest

import labchsh
from labchsh.log.reader import read_run
from labchsh.running.observer import Observer


class Collector(Observer):
    def __init__(self):
        self.gates, self.events = [], []

    def started(self, result, plan):
        self.plan = plan

    def acquired(self, acquisition):
        self.gates.append(acquisition)

    def happened(self, event):
        self.events.append(event)


class After(Observer):
    def __init__(self, number, action):
        self._number, self._action = number, action

    def acquired(self, acquisition):
        if acquisition.number == self._number:
            self._action()


def ctrl_c_after(number):
    return After(number, lambda: signal.raise_signal(signal.SIGINT))


def stopped_run(bench, database, number, seed=1):
    with pytest.raises(labchsh.StoppedError) as stop:
        labchsh.run(
            bench, simulate=True, seed=seed, database=database, observers=[ctrl_c_after(number)]
        )
    return stop.value.result


def substance(database, run_id):
    """A stored run, less what tells it from another run of the same seed."""
    run = read_run(database, run_id)
    return (
        run.result.model_dump(exclude={"run_id", "guid", "started_unix_s"}),
        [replace(acquisition, time_unix_s=0) for acquisition in run.acquisitions],
    )
