"""A lab's own hardware for the examples: two half-wave plates before a source of phi+."""

import math
import socketserver
import time
from collections import defaultdict

import numpy as np
from qcodes.instrument import Instrument, InstrumentModule
from qcodes.validators import Numbers

from labchsh.plugin import mark_as_simulated

DIALS_DEG = defaultdict(float)


class Axis(InstrumentModule):
    """Its setter returns at once."""

    def __init__(self, parent, number):
        super().__init__(parent, f"axis{number}")
        self.number, self.speed_deg_s, self.homings, self.is_homed = number, 1e6, 0, False
        self._move = (0.0, 0.0, 0.0)
        self.add_parameter("position", get_cmd=self._where, set_cmd=self._go, vals=Numbers())
        self.add_parameter("moving", get_cmd=lambda: self._where() != self._move[2])
        self.add_parameter("homed", get_cmd=lambda: self.is_homed)

    def home(self):
        self.homings, self.is_homed = self.homings + 1, True
        self._go(0.0)

    def stop(self):
        self._go(self._where())

    def restart(self):
        self._move, self.is_homed = (0.0, 0.0, 0.0), False

    def _go(self, angle_deg):
        self._move = (time.monotonic(), self._where(), angle_deg)

    def _where(self):
        start_s, start_deg, end_deg = self._move
        reach_deg = (time.monotonic() - start_s) * self.speed_deg_s
        DIALS_DEG[self.number] = min(max(end_deg, start_deg - reach_deg), start_deg + reach_deg)
        return DIALS_DEG[self.number]


class Rotators(Instrument):
    def __init__(self, name, address):
        super().__init__(name)
        for number in (1, 2, 3, 4):
            self.add_submodule(f"axis{number}", Axis(self, number))

    def get_idn(self):
        return {"vendor": "mylab", "model": "Rotators", "serial": None, "firmware": None}


class Counter(Instrument):
    def __init__(self, name, address):
        super().__init__(name)
        self._rng = np.random.default_rng(0)
        self.add_parameter("gate_time", get_cmd=None, set_cmd=None, initial_value=1.0)
        self.add_parameter("counts", get_cmd=self._count, snapshot_get=False)

    def get_idn(self):
        return {"vendor": "mylab", "model": "Counter", "serial": None, "firmware": None}

    def _count(self):
        mark_as_simulated()
        alike = math.cos(math.radians(2 * (DIALS_DEG[1] - DIALS_DEG[2]))) ** 2
        shares = np.array([alike, 1 - alike, 1 - alike, alike]) / 2
        pairs = self._rng.poisson(1e5 * self.gate_time() * shares).reshape(2, 2)
        return [*pairs.sum(axis=1), *pairs.sum(axis=0), *pairs.ravel()]


class WorkshopRotator(socketserver.StreamRequestHandler):
    """The device of the plug-in example."""

    def handle(self):
        for line in self.rfile:
            command, *angle = line.decode().split()
            if command in ("GO", "HOME"):
                DIALS_DEG[1] = float(*angle)
            self.wfile.write(f"{DIALS_DEG[1]}\n".encode())
