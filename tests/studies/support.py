import time
from pathlib import Path

from labchsh.strategies.cspsa.search import Cspsa

STUDY = ("study", "--count", 7, "--trajectories", 30, "--iterations", 20, "--seed", 5, "--json")
CHUNKS = 14


class Tuned(Cspsa):
    """A plug-in with a key of its own."""

    class Keys(Cspsa.Keys):
        knob: float = 1.0


def checkpoints(folder=Path()):
    return list(folder.glob("labchsh-study-*.npz"))


def wait_until(condition):
    deadline_s = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
