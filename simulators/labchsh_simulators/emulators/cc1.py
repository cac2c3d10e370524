"""Qubitekk CC1."""

import re
from collections import Counter
from dataclasses import dataclass

from labchsh_simulators.emulators.counter import Clicks, CounterEmulator, Gates, on

_COUNTERS = {"COUN:C1?": on(1), "COUN:C2?": on(2), "COUN:CO?": on(1, 2)}
_COUNTER_BITS = 21
_OVERFLOW = 2**32 - 1
_SWITCHES = {"GATE": ("OFF", "ON"), "SUBT": ("OFF", "ON"), "TRIG": ("MODE CONT", "MODE STOP")}
_CHOICES = {"WIND": range(8), "DELA": range(0, 15, 2)}


@dataclass
class Cc1(CounterEmulator):
    """Firmware above 2.001 speaks the new dialect. `readout` defaults to the bench's, or latched.

    Live counts are timed by the host's clock, so they grow in real time at any speed.
    """

    firmware: str = "2.010"
    readout: str | None = None
    echo: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._is_new = tuple(map(int, self.firmware.split("."))) > (2, 1)
        self._is_live = (self.readout or self.keys["readout"]) == "live"
        self._slowing = max(1.0, self.speed)
        self.power_cycle()

    def power_cycle(self) -> None:
        self.settings = {"GATE": 0, "SUBT": 0, "TRIG": 0, "WIND": 1, "DELA": 0}
        self._echoing = self.echo and self._is_new
        self._set_dwell(2.0)

    def receive(self) -> None:
        if self.is_busy():
            return
        for command in self.take_lines():
            echo = f"{command}\n" if self._echoing else ""
            reply = self._obey(command) if command.startswith(":") else self._answer(command)
            self.send((f"{echo}{reply}\n" if reply else echo).encode("latin-1"))

    def _obey(self, command: str) -> str:
        word, argument = command[1:5], command[6:]
        if word in _SWITCHES and command[5:6] == (":" if self._is_new else " "):
            names = _SWITCHES[word] if self._is_new else ("0", "1")
            if argument not in names:
                return "Unable to comply"
            self.settings[word] = names.index(argument)
        elif word in _CHOICES:
            if argument not in map(str, _CHOICES[word]):
                return "Unable to comply"
            self.settings[word] = int(argument)
        elif word == "DWEL":
            if not re.fullmatch(r"[0-9]{1,2}(\.[0-9]*)?", argument) or float(argument) < 0.1:
                return "Unable to comply"
            self._set_dwell(float(argument))
        elif word == "ACKN" and self._is_new:
            self._echoing = argument == "ON"
        elif command not in (":COUN:ON", ":COUN:OFF"):
            return "Unknown command" if self._is_new else "Unknown Command"
        return ""

    def _answer(self, query: str) -> str:
        word = query.removesuffix("?")
        if query in _COUNTERS:
            count = self._counts()[_COUNTERS[query]]
            return str(_OVERFLOW if count >> _COUNTER_BITS else count)
        if query == "CLEA":
            self._counts().clear()
            return ""
        if word in _SWITCHES and self._is_new:
            return _SWITCHES[word][self.settings[word]]
        dwell = f"{self.dwell_s * (1 if self._is_new else 1000):g}"
        answers = {**self.settings, "DWEL": dwell, "FIRM": f"Firmware v{self.firmware}"}
        return str(answers.get(word, "Unknown command"))

    def _set_dwell(self, dwell_s: float) -> None:
        self.dwell_s, self._period_s = dwell_s, dwell_s * self._slowing
        self._gates = Gates(self, dwell_s)
        self._so_far: Clicks = Counter()
        self._counted_to_s = self._cleared_s = self.now_s

    def _counts(self) -> Clicks:
        if self.settings["TRIG"]:  # waits for its start button
            return self._so_far
        if not self._is_live:
            return self._gates.latest()[1]
        now_s = self.now_s
        if now_s - self._cleared_s >= self._period_s:
            self._counted_to_s = self._cleared_s = (
                now_s - (now_s - self._cleared_s) % self._period_s
            )
            self._so_far.clear()
        since_s = (now_s - self._counted_to_s) / self._slowing
        if since_s > 0:
            self._so_far.update(self.clicks(now_s - since_s, since_s))
        self._counted_to_s = now_s
        return self._so_far
