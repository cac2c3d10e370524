"""Drives a stage by Thorlabs' APT protocol."""

import math
import struct
import time

from labchsh_drivers.apt.frames import CHANNEL, AptFrame, Id, long_frame, short_frame, take_frame
from labchsh_drivers.apt.keys import APT_MODELS, AptKeys
from labchsh_drivers.base.instrument import ATTEMPTS
from labchsh_drivers.base.polled_stage import PolledStage, Status
from labchsh_drivers.transport.errors import NoReplyError
from labchsh_drivers.transport.serial_line import SerialLine

_IN_MOTION, _HOMED = 0x2F0, 0x400
_FAULTS = {0x4000: "a position error", 0x20000: "that it is too hot", 0x40000000: "an error"}
_ON, _PROFILED, _REVERSE_DIRECTION, _REVERSE_SWITCH = 1, 2, 2, 1
_HOME_OFFSET_DEG = 4.0
_PURGE_QUIET_S = 0.05
# Unacknowledged, a controller falls silent after about 50 status messages.
_KEEP_ALIVE_S = 0.5
_KEEP_ALIVE_REQUESTS = 10


class AptStage(PolledStage[AptKeys]):
    """One stage with its controller."""

    vendor = "Thorlabs"
    keys_class = AptKeys

    def _open(self) -> None:
        self._reported_fault: str | None = None
        self._kept_alive_s, self._requests = -math.inf, 0
        self._open_link(SerialLine(str(self.keys.port), baud=115200, rtscts=True))
        self.link.write(short_frame(Id.STOP_UPDATES))
        self.link.drain(_PURGE_QUIET_S, ATTEMPTS * self.keys.timeout_s)
        self.link.write(short_frame(Id.NO_FLASH_PROGRAMMING))
        self._model = model = APT_MODELS[self._identify(self.keys.model)]
        self._is_servo = model.controller == "KDC101"
        acceleration = round(self.keys.acceleration_deg_s2 * model.per_deg_s2)
        velocity = round(self._profile.speed_deg_s * model.per_deg_s)
        offset = round(_HOME_OFFSET_DEG * model.per_deg)
        backlash = round(self.keys.backlash_deg * model.per_deg)
        homing = (CHANNEL, _REVERSE_DIRECTION, _REVERSE_SWITCH, model.homing_velocity, offset)
        self._settings = {
            Id.VELOCITY: ("<Hiii", (CHANNEL, 0, acceleration, velocity)),
            Id.BACKLASH: ("<Hi", (CHANNEL, backlash)),
            Id.HOMING: ("<HHHii", homing),
        }

    def prepare(self) -> None:
        """Homes unless the stage is homed already, and with the same offset."""
        self._stop_if_moving()
        if not self._holds(Id.HOMING):
            self.home()
            return
        self._configure()
        status = self._steady_status()
        if status.unready or status.fault:
            self.home()
        else:
            self._homed = True
            self._remember(status.angle_deg)

    def _identify(self, wanted: str | None) -> str:
        info = self._confirmed(lambda: self._ask(Id.REQUEST_INFO, 18, channel=0)[:18])
        serial, name, _, minor, interim, major = struct.unpack_from("<i8sHBBB", info)
        found = name.partition(b"\0")[0].decode("latin-1").strip()
        fitting = [key for key, model in APT_MODELS.items() if found.startswith(model.controller)]
        if not fitting:
            advice = "This driver knows the K10CR1, the K10CR2 and the KDC101."
        elif wanted is None and fitting == ["PRM1Z8"]:
            advice = 'It cannot tell which stage it drives. If a PRM1Z8, write model = "PRM1Z8".'
        elif wanted not in (None, *fitting):
            advice = f"The bench file says {wanted}. Correct its model or its port."
        else:
            self.identity.update(
                model=found, serial=str(serial), firmware=f"{major}.{interim}.{minor}"
            )
            return fitting[0]
        raise self.link.error(f"is a {found!a}", advice=advice)

    def _configure(self) -> None:
        """Power-up values are not to be trusted: some make a stage crawl, or stand still."""
        self.link.write(short_frame(Id.ENABLE, CHANNEL, _ON))
        for setting, (layout, values) in self._settings.items():
            for _ in range(ATTEMPTS):
                self.link.write(long_frame(setting, struct.pack(layout, *values)))
                if self._holds(setting):
                    break
            else:
                raise self.link.error(
                    f"does not take its {setting.name.lower()} parameters",
                    advice="Switch it off and on again.",
                )

    def _holds(self, setting: Id) -> bool:
        layout, values = self._settings[setting]
        size = struct.calcsize(layout)
        held = struct.unpack_from(layout, self._confirmed(lambda: self._ask(setting + 1, size)))
        return all(math.isclose(*pair, rel_tol=0.01) for pair in zip(held, values, strict=True))

    def _home(self) -> float:
        if (before := self._steady_status()).moving:
            self._stop()
        self._configure()
        self._reported_fault = None
        with self._halting_on_failure():
            self.link.write(short_frame(Id.HOME, CHANNEL))
            angle_deg = self._homed_at_zero(self._await_homing(was_unready=bool(before.unready)))
        if not self._holds(Id.HOMING):
            raise self._lost_home("it restarted, and homed with another offset")
        return angle_deg

    def _start_move(self, angle_deg: float) -> None:
        counts = round(angle_deg * self._model.per_deg)
        self.link.write(long_frame(Id.MOVE_ABSOLUTE, struct.pack("<Hi", CHANNEL, counts)))

    def _halt(self) -> None:
        self.link.write(short_frame(Id.STOP, CHANNEL, _PROFILED))

    def _status(self) -> Status:
        request = Id.REQUEST_SERVO_STATUS if self._is_servo else Id.REQUEST_STEPPER_STATUS
        _, counts, _, bits = struct.unpack_from("<HiiI", self._ask(request, 14))
        faults = [text for mask, text in _FAULTS.items() if bits & mask]
        return Status(
            angle_deg=counts / self._model.per_deg,
            moving=bool(bits & _IN_MOTION),
            unready=None if bits & _HOMED else "its homed flag is not set",
            fault=self._reported_fault or " and ".join(faults) or None,
        )

    def _ask(self, request: int, least_bytes: int, channel: int = CHANNEL) -> bytes:
        def exchange() -> bytes:
            self.link.fill(0)
            while self._next_frame():
                pass
            self._keep_alive()
            self.link.write(short_frame(request, channel))
            deadline_s = time.monotonic() + self.keys.timeout_s
            overdue = False
            while True:
                while frame := self._next_frame():
                    if frame.id == request + 1 and len(frame.payload) >= least_bytes:
                        return frame.payload
                if overdue:
                    raise self.link.error(
                        f"no reply within {self.keys.timeout_s:g} s",
                        reply=self.link.discard(),
                        kind=NoReplyError,
                    )
                overdue = time.monotonic() > deadline_s
                self.link.fill(deadline_s - time.monotonic())

        return self._repeated(exchange)

    def _next_frame(self) -> AptFrame | None:
        frame = take_frame(self.link.pending)
        if frame and frame.id in (Id.FAULT, Id.DETAILED_FAULT):
            text = frame.payload[4:].partition(b"\0")[0].decode("latin-1")
            self._reported_fault = f"the fault {text!a}" if text else "a fault"
        return frame

    def _keep_alive(self) -> None:
        self._requests += 1
        now_s = time.monotonic()
        if now_s - self._kept_alive_s > _KEEP_ALIVE_S or self._requests > _KEEP_ALIVE_REQUESTS:
            self.link.write(short_frame(Id.KEEP_ALIVE))
            self._kept_alive_s, self._requests = now_s, 0
