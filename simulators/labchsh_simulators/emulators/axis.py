"""A motor as its controller sees it: moves that end, fail, or are refused."""

import asyncio
from collections.abc import Callable

from labchsh_simulators.emulators.base import Device

Ending = Callable[[bool], object]
"""Told whether the move arrived, or stalled."""

_HOME_SEARCH_S = 0.2
_STALL_AFTER_SHARE = 0.5


class Axis:
    """The table's stage may be faster or slower than rated; set rates keep that proportion."""

    def __init__(
        self,
        device: Device,
        name: str,
        rated_deg_s: float | None = None,
        rated_deg_s2: float | None = None,
    ) -> None:
        self.name = name
        self.rotor = device.table.rotors[name]
        self.homing = False
        self.upwards = True
        self.rated_deg_s = rated_deg_s or self.rotor.speed_deg_s
        self.rated_deg_s2 = rated_deg_s2 or self.rotor.acceleration_deg_s2
        self.speed_deg_s, self.acceleration_deg_s2 = self.rated_deg_s, self.rated_deg_s2
        self._speed_factor = self.rotor.speed_deg_s / self.rated_deg_s
        self._acceleration_factor = self.rotor.acceleration_deg_s2 / self.rated_deg_s2
        self._device = device
        self._timer: asyncio.TimerHandle | None = None
        self._engaged = False

    @property
    def dial_deg(self) -> float:
        return self.rotor.dial_deg(self._device.now_s)

    @property
    def moving(self) -> bool:
        return self._engaged

    def refuses(self) -> bool:
        """A busy fault: the axis is taken up with something else, and drops the command."""
        fault = None if self.moving else self._device.take_fault("busy", self.name)
        if fault:
            self._until(self._device.now_s + fault.duration_s * self._device.speed, lambda: None)
        return fault is not None

    def move_to(self, dial_deg: float, ended: Ending) -> None:
        self.stop()
        self.upwards = dial_deg >= self.dial_deg
        if self._apply_rates():
            self._follow(self.rotor.move_to(dial_deg, self._device.now_s), ended)

    def home(self, ended: Ending) -> None:
        self.stop()
        self.homing, self.upwards = True, False
        if self._apply_rates():
            self._follow(self.rotor.home(self._device.now_s) + _HOME_SEARCH_S, ended)

    def stop(self) -> None:
        self.rotor.stop(self._device.now_s)
        if self._timer:
            self._timer.cancel()
        self._engaged = self.homing = False

    def power_cycle(self, jolt_deg: float = 0.0) -> None:
        self.stop()
        self.rotor.lose_home(self._device.now_s, jolt_deg)
        self.speed_deg_s, self.acceleration_deg_s2 = self.rated_deg_s, self.rated_deg_s2

    def _apply_rates(self) -> bool:
        """At zero speed the axis reports motion for ever, and stands still."""
        self._engaged = True
        if self.speed_deg_s <= 0 or self.acceleration_deg_s2 <= 0:
            return False
        self.rotor.speed_deg_s = self.speed_deg_s * self._speed_factor
        self.rotor.acceleration_deg_s2 = self.acceleration_deg_s2 * self._acceleration_factor
        return True

    def _follow(self, arrival_s: float, ended: Ending) -> None:
        fault, now_s = self._device.take_fault("stall", self.name), self._device.now_s
        if fault is None:
            self._until(arrival_s, lambda: ended(True))
            return
        stuck_s = now_s + _STALL_AFTER_SHARE * max(0.0, self.rotor.arrival_s - now_s)
        self.rotor.stop(stuck_s)
        self._until(stuck_s + fault.duration_s * self._device.speed, lambda: ended(False))

    def _until(self, time_s: float, action: Callable[[], object]) -> None:
        def end() -> None:
            self._engaged = self.homing = False
            action()

        self._engaged = True
        self._timer = self._device.at(time_s, end)
