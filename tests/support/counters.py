"""Every counter in each of its forms, on a table whose counts are known."""

import contextlib
import math
import sys
import time
from dataclasses import dataclass, field

import numpy as np
import pytest

from labchsh.bench.device_keys import CounterKeys
from labchsh.bench.driver_protocols import DriverContext
from tests.support.emulated import emulate
from tests.support.fake_counters import FakeSwabian, LabCounter

RATE_HZ = 200_000
UNEVEN = (0.4, 0.3, 0.2, 0.1)
"""Shares of ++, +−, −+, −− that show any mix-up of channels."""
ONLY_HH = (1.0, 0.0, 0.0, 0.0)
QCODES_KEYS = {
    "instrument": "lab_counter",
    "gate": "gate_ms",
    "gate_units_per_s": 1000,
    "start": "arm",
    "done": "finished",
    "stop": "halt",
    "read": "totals",
}


@dataclass(frozen=True)
class Case:
    driver: str
    detectors: int
    keys: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    @property
    def has_wire(self):
        return self.driver not in ("swabian", "qcodes")

    def __str__(self):
        return "-".join(map(str, (self.driver, self.detectors, *self.options.values())))


MAIN = [
    Case("tdc1", 4),
    Case("de2", 4),
    Case("abacus", 4),
    Case("cc1", 2, {"readout": "latched"}),
    Case("scpi", 4),
    Case("swabian", 4),
    Case("qcodes", 4, QCODES_KEYS),
]
WIRED = [case for case in MAIN if case.has_wire]
ALL = [
    *MAIN,
    *(Case(case.driver, 2, case.keys) for case in MAIN if case.detectors == 4),
    Case("abacus", 2, options={"model": "AB2502"}),
    Case("cc1", 2, options={"firmware": "2.001", "readout": "latched"}),
    Case("cc1", 2, options={"firmware": "2.010", "readout": "live"}),
    Case("cc1", 2, options={"firmware": "2", "readout": "live"}),
]


class SteppedClock:
    """Stands in for the module `time`. It moves only when somebody sleeps."""

    def __init__(self):
        self.elapsed_s = 0.0

    def sleep(self, duration_s):
        self.elapsed_s += duration_s

    def monotonic(self):
        return self.elapsed_s

    perf_counter = monotonic


class Table:
    def __init__(self, case, emulation, shares):
        self.case, self.emulation, self.shares = case, emulation, shares
        self.library = self.instrument = None

    @property
    def device(self):
        return self.emulation.devices["counter"]

    def connect(self, context=None, **keys):
        given = self.emulation.bench.counter.model_dump() if self.case.has_wire else self.case.keys
        counter = CounterKeys(**{**given, "driver": self.case.driver, **keys})
        driver = counter.driver_config().connect(
            "counter", context or DriverContext(), self.case.detectors
        )
        return contextlib.closing(driver)

    def inject(self, kind, **keywords):
        self.emulation.inject("counter", kind, **keywords)

    def turn_alice(self, angle_deg):
        """Returns the moment her half-wave plate has arrived, as a stage driver would."""
        emulation, rotor = self.emulation, self.emulation.table.rotors["alice_hwp"]
        arrival_s = emulation.call(lambda: rotor.move_to(angle_deg, emulation.now_s))
        while emulation.now_s < arrival_s:
            time.sleep(0.0002)

    def time_by_the_drivers_waits(self, counter, monkeypatch):
        """For a CC1's live gates, which the host times: a loaded machine would mistime them."""
        clock, start_s, speed = SteppedClock(), self.emulation.now_s, self.device.speed
        monkeypatch.setattr("labchsh_drivers.cc1.readout.time", clock)
        counter.link.pause = clock.sleep
        self.device.wire.clock.now_s = lambda: start_s + clock.elapsed_s * speed
        return clock

    def check(self, counts, shares=None):
        """Within Poisson noise of the closed form."""
        pp, pm, mp, mm = shares or self.shares
        expected = [pp, pp + pm, pp + mp]
        if self.case.detectors == 4:
            expected = [pp, pm, mp, mm, pp + pm, mp + mm, pp + mp, pm + mm]
        found = [*counts.coincidences, *(counts.singles or ())]
        assert len(counts.coincidences) == self.case.detectors**2 // 4
        for count, share in zip(found, expected, strict=counts.singles is not None):
            mean = share * RATE_HZ * counts.gate_s
            assert abs(count - mean) <= 6 * math.sqrt(mean), counts


@contextlib.contextmanager
def table_with(case, shares=UNEVEN, *, speed=200, transport=None, rate_hz=RATE_HZ):
    simulation = {
        "state": {"matrix": {"real": np.diag(shares).tolist()}},
        "pair_rate_hz": rate_hz,
        # A move that follows a gate of 0.1 s ends in the middle of the next one.
        "stage_speed_deg_s": 900,
        "stage_acceleration_deg_s2": 1e6,
    }
    counter = {"driver": case.driver, "detectors": case.detectors, **case.keys}
    with contextlib.ExitStack() as stack:
        emulation = emulate(
            counter=counter if case.has_wire else None,
            speed=speed,
            transport=transport,
            options={"counter": case.options} if case.has_wire else None,
            simulation=simulation,
        )
        table = Table(case, stack.enter_context(emulation), shares)
        if case.driver == "swabian":
            wiring = case.options.get("wiring", (1, 2, 3, 4)[: case.detectors])
            table.library = FakeSwabian(emulation, wiring)
            patch = stack.enter_context(pytest.MonkeyPatch.context())
            patch.setitem(sys.modules, "Swabian.TimeTagger", table.library)
        if case.driver == "qcodes":
            table.instrument = LabCounter("lab_counter", emulation, case.detectors)
            stack.callback(table.instrument.close)
        yield table
