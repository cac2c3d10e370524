"""The vendor's library tdcbase, as C functions with the signatures of its headers.

Like the real one it tags without a pause, delivers late, forgets what overflows its ring, goes
on after a failed opening as if all were well, and reports no error on reading when unplugged.
A quTAG sends a tick each millisecond, and numbers its tags otherwise than its header says.
"""
# ruff: noqa: N802 (the vendor's names)

import ctypes
from ctypes import CFUNCTYPE, POINTER, c_double, c_int32, c_int64, c_uint8
from types import SimpleNamespace

import numpy as np

from labchsh.plugin import mark_as_simulated

INT, REAL, INTS = c_int32, c_double, POINTER(c_int32)
NOT_CONNECTED, LOCKED, OUT_OF_RANGE = 2, 7, 10
STEP_S = 0.06
"""Its time passes by this much at each look, so that no test has to wait."""

_COMMON = {
    "getVersion": (REAL,),
    "init": (INT, INT),
    "deInit": (INT,),
    "getDevType": (INT,),
    "getTimebase": (INT, POINTER(REAL)),
    "enableChannels": (INT, INT),
    "configureSignalConditioning": (INT, INT, INT, INT, REAL),
    "setExposureTime": (INT, INT),
    "getDeviceParams": (INT, INTS, INTS),
    "setTimestampBufferSize": (INT, INT),
    "getDataLost": (INT, INTS),
    "getCoincCounters": (INT, INTS, INTS),
    "getLastTimestamps": (INT, INT, POINTER(c_int64), POINTER(c_uint8), INTS),
}
_QUTAU = _COMMON | {
    "configureSignalConditioning": (INT, INT, INT, INT, INT, REAL),
    "getDeviceParams": (INT, INTS, INTS, INTS),
    "setChannelDelays": (INT, INTS),
    "switchTermination": (INT, INT),
}
_QUTAG_MC = _COMMON | {
    "enableChannels": (INT, INT, INT),
    "setChannelDelay": (INT, INT, INT),
    "getChannelCount": (INT,),
}
HEADERS = {
    "quTAU": _QUTAU,
    "plain quTAU": _QUTAU,
    "quPSI": _QUTAU,
    "early quTAU": _QUTAU | {"getTimebase": (REAL,)},
    "earliest quTAU": _QUTAU | {"getTimebase": (REAL,), "getCoincCounters": (INT, INTS)},
    "quTAG": _COMMON | {"setChannelDelays": (INT, INTS), "setFiveChannelMode": (INT, INT)},
    "quTAG MC": _QUTAG_MC,
    "quTAG QTI": _QUTAG_MC,
}
_TYPES = {"plain quTAU": 0, "quPSI": 2, "quTAG": 0, "quTAG MC": 0, "quTAG QTI": 2}
_NO_TYPE = {"quTAG": 1, "quTAG MC": 3, "quTAG QTI": 3}
_INPUTS_WITH_THRESHOLDS = {"plain quTAU": 0, "quPSI": 3}
_TICK_CHANNEL = 104


class FakeTdcbase:
    """`wiring` is each detector's input, from 1 as on the device. Tags begin at `first_tag`."""

    def __init__(self, emulation, detectors, model="quTAU", wiring=None, first_tag=None):
        self._emulation, self.model = emulation, model
        self._wiring = wiring or (1, 2, 3, 4)[:detectors]
        self._is_qutau = "quTAG" not in model
        self._first_tag = int(model == "quTAG") if first_tag is None else first_tag
        self._tick_ps = 80.955 if self._is_qutau else 1.0
        self._clock_ps = 3 * 10**16  # it has been on for hours
        self.open_code, self.is_open = 0, False
        self.passed_share, self.filtered = 1.0, self._wiring  # by its filters
        self.unplugged = self.lost = self.keeps_losing = False
        self._ring_size = 0
        self._ring = self._on_its_way = np.empty((2, 0), np.int64)
        self.power_cycle()

    def power_cycle(self):
        self.enabled, self.start_enabled, self.exposure_ms = set(), not self._is_qutau, 100
        self.terminated = False
        self.thresholds, self.delayed = {}, set(self._wiring[:1])  # by the last user

    def install(self, monkeypatch):
        exports = SimpleNamespace()
        for name, signature in HEADERS[self.model].items():
            callback = CFUNCTYPE(*signature)(getattr(self, name, None) or (lambda *_: 0))
            # Only its address is known to the caller, as with a library that was loaded.
            bare = type("Export", (ctypes._CFuncPtr,), {"_flags_": 1, "_restype_": INT})
            export = bare(ctypes.cast(callback, ctypes.c_void_p).value)
            export.keeps_alive = callback
            setattr(exports, f"TDC_{name}", export)
        self.loaded = []

        def load(file):
            mark_as_simulated()
            self.loaded.append(file)
            return exports

        loader = SimpleNamespace(CDLL=load)
        monkeypatch.setattr("labchsh_drivers.qutools.library.ctypes", loader)
        monkeypatch.setattr("labchsh_drivers.qutools.driver._POLL_S", 0)

    def getVersion(self):
        return 1.5

    def init(self, device_id):
        code = NOT_CONNECTED if self.unplugged or device_id not in (-1, 7) else self.open_code
        self.is_open = not code
        return code

    def deInit(self):
        self.is_open = False
        return 0

    def getDevType(self):
        return _TYPES.get(self.model, 1) if self.is_open else _NO_TYPE.get(self.model, 4)

    def getChannelCount(self):
        return 1 + (8 if self.model == "quTAG QTI" else 32)  # with the start

    def getTimebase(self, tick=None):
        if tick is None:
            return self._tick_ps * 1e-12
        tick[0] = self._tick_ps * 1e-12
        return 0

    def enableChannels(self, *masks):
        first = 0 if self.model == "quTAG" else 1
        self.enabled = {bit + first for bit in range(32) if masks[-1] >> bit & 1}
        self.start_enabled = bool(masks[0]) if masks[1:] else 0 in self.enabled
        return 0

    def configureSignalConditioning(self, channel, kind, rising, *rest):
        if kind != 3 or not -2 <= rest[-1] <= 3:
            return OUT_OF_RANGE
        if channel >= _INPUTS_WITH_THRESHOLDS.get(self.model, 33):
            return OUT_OF_RANGE
        self.thresholds[channel + self._is_qutau] = (rest[-1], "rising" if rising else "falling")
        return 0

    def switchTermination(self, on):
        if self.model != "plain quTAU":
            return OUT_OF_RANGE
        self.terminated = bool(on)
        return 0

    def setChannelDelays(self, delays):
        self.delayed = self.delayed if delays else set()
        return 0

    def setChannelDelay(self, channel, delay):
        self.delayed -= set() if delay else {channel}
        return 0

    def setExposureTime(self, time_ms):
        self.exposure_ms = time_ms
        return 0

    def getDeviceParams(self, *outputs):
        if self.unplugged:
            return 1
        outputs[-1][0] = self.exposure_ms
        return 0

    def setTimestampBufferSize(self, size):
        if not 1 <= size <= 10**6:
            return OUT_OF_RANGE
        self._ring_size, self._ring = size, self._ring[:, :0]
        return 0

    def getDataLost(self, lost):
        lost[0], self.lost = self.lost, self.keeps_losing
        return 0

    def getCoincCounters(self, counters, updates=None):
        is_running = self.is_open and not self.unplugged
        inputs = self._step() if is_running else np.empty(0)
        for index in range(19 if self._is_qutau else 31 if self.model == "quTAG" else 59):
            clicks = np.count_nonzero(inputs == index + self._is_qutau)
            counters[index] = round(clicks * self.exposure_ms / 1000 / STEP_S)
        if updates:
            updates[0] = is_running * max(1, round(1000 * STEP_S / self.exposure_ms))
        return 0

    def getLastTimestamps(self, reset, times, channels, valid):
        valid[0] = size = self._ring.shape[1]
        if size:
            np.ctypeslib.as_array(times, (size,))[:] = self._ring[0]
            np.ctypeslib.as_array(channels, (size,))[:] = self._ring[1]
        if reset:
            self._ring = self._ring[:, :0]
        return 0

    def _step(self):
        """New tags set out, and those of the last step arrive."""
        emulation = self._emulation
        now_s = emulation.now_s
        times_ps, inputs = emulation.call(lambda: emulation.table.tags(now_s, STEP_S, self._wiring))
        times_ps = times_ps - round(now_s * 1e12) + 30_000 * np.isin(inputs, [*self.delayed])
        self._clock_ps = 0 if self.start_enabled else self._clock_ps + round(STEP_S * 1e12)
        ticks = np.floor((self._clock_ps + times_ps) / np.longdouble(self._tick_ps))
        passed = np.arange(len(inputs)) % 10 < 10 * self.passed_share
        sent = np.isin(inputs, [*self.enabled]) & (passed | ~np.isin(inputs, self.filtered))
        both = np.hstack([self._ring, self._on_its_way])
        self._ring = both[:, max(0, both.shape[1] - self._ring_size) :]
        new = np.array([ticks[sent].astype(np.int64), inputs[sent] - 1 + self._first_tag])
        if self.model == "quTAG":
            marks = self._clock_ps + np.arange(round(1000 * STEP_S)) * 10**9
            new = np.hstack([new, [marks, np.full(len(marks), _TICK_CHANNEL)]])
        self._on_its_way = new[:, np.argsort(new[0], kind="stable")]
        return inputs
