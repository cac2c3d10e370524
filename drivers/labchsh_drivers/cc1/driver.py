"""Qubitekk CC1, in both of its dialects."""

import math
import re
import time
from typing import ClassVar

from labchsh.plugin import Counts
from labchsh_drivers.base.counter import CounterDriver
from labchsh_drivers.cc1.keys import Cc1Keys
from labchsh_drivers.cc1.readout import LEAVE_MENU, counts_are_live, latched_gate, live_gate
from labchsh_drivers.transport.errors import RESTARTED
from labchsh_drivers.transport.serial_line import SerialLine
from labchsh_drivers.transport.text import TextLink

_FIRMWARE = re.compile(r"(?:firmware )?v([0-9]{1,3})(?:\.([0-9]{1,4}))?[.0-9]*", re.IGNORECASE)
_QUANTITY = re.compile(r"([0-9]{1,9}(?:\.[0-9]*)?) ?([mn]?s)?")
_NEW_DIALECT = (":TRIG:MODE CONT", ":SUBT:OFF")
_OLD_DIALECT = (":TRIG 0", ":SUBT 0")


class Cc1(CounterDriver[Cc1Keys]):
    vendor = "Qubitekk"
    keys_class = Cc1Keys
    settings: ClassVar = {"window_ns": "ns", "delay_ns": "ns"}

    _dwell_s: float
    _old_dwell_ends_s: float

    def set_dwell(self, dwell_s: float) -> float:
        """Returns the longest that the dwell now under way can last."""
        if dwell_s != self._dwell_s:
            self._text.send(f":DWEL {dwell_s:g}")
            self._old_dwell_ends_s = max(self._old_dwell_ends_s, time.monotonic() + self._dwell_s)
            self._dwell_s = dwell_s
            self._check_dwell("Try another gate.")
        return max(dwell_s, self._old_dwell_ends_s - time.monotonic())

    def clear(self) -> None:
        self._text.send("CLEA")

    def read(self, counter: str) -> int:
        """C1, C2 or CO, as it stands. For a whole gate use `count`."""
        if not re.fullmatch("[0-9]{1,9}", reply := self._query(f"COUN:{counter}?")):
            raise self.link.bad_reply(
                "the reply is not a count",
                reply,
                advice="Check the cable. If its display says Overflow, use a shorter gate.",
            )
        return int(reply)

    def _open(self) -> None:
        self._open_link(SerialLine(str(self.keys.port), baud=19200))
        self._text = TextLink(self.link, "\n")
        self._live = {"auto": None, "latched": False, "live": True}[self.keys.readout]
        self._may_look_again = self._live is None
        self._old_dwell_ends_s = 0.0

    def _prepare(self) -> None:
        self.link.discard()
        self._text.send("\n:ACKN OF")  # brings an echo, nothing or, from old firmware, an error
        version = self._firmware()
        self.identity.update(model="CC1", firmware=version.lower().rpartition("v")[2])
        major, minor = (int(part or 0) for part in _FIRMWARE.findall(version)[0])
        self._is_new = (major, minor) > (2, 1)
        for command in _NEW_DIALECT if self._is_new else _OLD_DIALECT:
            self._text.send(command)
            self._expect(command[1:5], "MODE CONT|OFF|0")
        for word, value_ns in (("WIND", self.keys.window_ns), ("DELA", self.keys.delay_ns)):
            if value_ns is not None:
                self._text.send(f":{word} {value_ns}")
                self._expect(word, f"{value_ns} ?(NS)?")
        self._text.send(":COUN:ON")  # some firmware needs it, and some may not know it
        self._firmware()
        self._dwell_s = self._read_dwell_s()

    def _gate(self, gate_s: float) -> Counts:
        if self._live is None:
            self._live = counts_are_live(self)
        counts = (live_gate if self._live else latched_gate)(self, gate_s)
        if counts.singles is None and self._may_look_again:  # a slow link, or live counts after all
            self._may_look_again = False
            if counts_are_live(self):
                self._live = True
                counts = live_gate(self, gate_s)
        self._check_dwell(RESTARTED)
        self._expect("WIND", f"{self.keys.window_ns} ?(NS)?", RESTARTED)
        if counts.singles is None:
            return counts
        inputs = self.keys.inputs(self.detectors)
        return Counts(gate_s, counts.coincidences, tuple(counts.singles[n - 1] for n in inputs))

    def _firmware(self) -> str:
        """Whatever stands before the answer is old."""
        return self._text.ask("FIRM?", self.keys.timeout_s, _FIRMWARE.fullmatch)

    def _query(self, command: str) -> str:
        def is_answer(line: str) -> bool:
            is_echo = line.startswith(":") or line in (command, "CLEA")
            return bool(line) and not is_echo and not _FIRMWARE.fullmatch(line)

        return self._text.ask(command, self.keys.timeout_s, is_answer)

    def _expect(self, word: str, pattern: str, advice: str = LEAVE_MENU) -> None:
        if not re.fullmatch(pattern, (reply := self._query(f"{word}?")).upper()):
            raise self.link.bad_reply("a setting is not what was sent", reply, advice=advice)

    def _read_dwell_s(self) -> float:
        if not (found := _QUANTITY.fullmatch(reply := self._query("DWEL?"))):
            raise self.link.bad_reply("the reply is not a dwell time", reply)
        unit = found[2] or ("s" if self._is_new else "ms")
        return float(found[1]) / (1000 if unit == "ms" else 1)

    def _check_dwell(self, advice: str) -> None:
        if not math.isclose(found_s := self._read_dwell_s(), self._dwell_s, abs_tol=0.0015):
            raise self.link.bad_reply(
                f"its dwell is {found_s:g} s, not {self._dwell_s:g} s", advice=advice
            )
