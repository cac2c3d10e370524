"""Drives one controller by the SMC100's commands, which a CONEX shares."""

import contextlib
import math
import re
import time

from labchsh_drivers.base.instrument import ATTEMPTS
from labchsh_drivers.base.polled_stage import PolledStage, Status
from labchsh_drivers.base.wire_stage import DECIMAL
from labchsh_drivers.smc100.keys import Smc100Keys
from labchsh_drivers.transport.errors import NoReplyError, ReplyError
from labchsh_drivers.transport.serial_line import SerialLine

_REPLY = re.compile(r"([0-9]{1,2})([A-Z]{2}) *([ -~]*?) *\r?")
_STATUS = "[0-9A-F]{6}"
_UNREFERENCED = range(0x0A, 0x12)
_HOMING = (0x1E, 0x1F)
_MOVING = (0x28, 0x46, 0x47)
_READY = range(0x32, 0x39)
_DISABLED = range(0x3C, 0x40)
_POSITIONER_ERRORS = (
    "the negative end of run",
    "the positive end of run",
    "the peak current limit",
    "the RMS current limit",
    "a short circuit",
    "a following error",
    "a homing timeout",
    "the wrong stage",
    "too low a voltage",
    "too much power",
)
_COMMAND_ERRORS = {
    "A": "unknown command",
    "C": "parameter out of range",
    "D": "not allowed",
    "G": "beyond the limits",
    "H": "not referenced",
    "I": "in configuration",
    "J": "disabled",
    "L": "homing",
    "M": "moving",
}
_LINEAR_STAGE = re.compile("(M-)?(LTA|TRA|TRB|CMA|MFA|ILS|IMS|UTS|UTM|GTS|VP-|AG-LS)")
_LONGEST_BOOT_S = 10.0
_BOOT_POLL_S = 0.05


class Smc100(PolledStage[Smc100Keys]):
    """Nothing is ever written to the controller's flash."""

    vendor = "Newport"
    keys_class = Smc100Keys

    def _open(self) -> None:
        self._error_bits = 0
        baud = 57600 if self.keys.model == "SMC100" else 921600
        self._open_link(SerialLine(str(self.keys.port), baud=baud, xonxoff=True), shared=True)
        self.link.device += f" at address {self.keys.address}"
        self._identify()
        # Limits may be refused until the stage is referenced.
        if self._confirmed(self._state) in _READY:
            self._read_limits()

    def prepare(self) -> None:
        """Homes only a controller that is not ready."""
        self._stop_if_moving()
        status = self._steady_status()
        if status.unready:
            self.home()
        else:
            self._configure()
            self._homed = True
            self._remember(status.angle_deg)

    def _identify(self) -> None:
        model = self.keys.model
        try:
            version = self._confirmed(lambda: self._ask("VE", ".+"))
        except NoReplyError:
            raise self.link.error(
                "does not answer",
                reply=bytes(self.link.pending),
                advice=f"Check the cable, the power, the address, and the model ({model}), which "
                "sets the baud rate.",
                kind=NoReplyError,
            ) from None
        if not version.upper().startswith("SMC" if model == "SMC100" else model):
            raise self.link.error(
                f"is no {model}", reply=version, advice="Correct the bench key model, or the port."
            )
        stage = self._confirmed(lambda: self._ask("ID?", ".*")).partition("_")[0]
        if _LINEAR_STAGE.match(stage):
            raise self.link.error(f"drives a linear stage, {stage}", advice="Check the address.")
        firmware = re.search(r"[0-9]+\. ?[0-9].*", version)
        self.identity.update(
            model=f"{model} with {stage}", firmware=firmware and firmware[0].replace(". ", ".")
        )

    def _home(self) -> float:
        self._stop_if_moving()
        if self._confirmed(self._state) not in _UNREFERENCED:
            self._restart()  # the only way back to where homing is allowed
        self._error_bits = 0
        with self._halting_on_failure():
            self._tell("OR")
            angle_deg = self._homed_at_zero(self._await_homing(was_unready=True))
        self._configure()
        return angle_deg

    def _restart(self) -> None:
        """Holds the line throughout: the first controller of a chain relays for the others."""
        deadline_s = time.monotonic() + _LONGEST_BOOT_S
        with self.link.turn():
            self._tell("RS")
            while time.monotonic() < deadline_s:
                with contextlib.suppress(ReplyError):
                    if int(self._exchange("TS", _STATUS, _BOOT_POLL_S)[4:], 16) in _UNREFERENCED:
                        return
                    self.link.pause(_BOOT_POLL_S)
        raise self.link.error("does not restart", advice="Switch it off and on again.")

    def _configure(self) -> None:
        self._read_limits()
        if self.keys.model == "CONEX-AGP":
            return
        rates = {}
        for key, command in (("speed_deg_s", "VA"), ("acceleration_deg_s2", "AC")):
            wanted = getattr(self.keys, key)
            for _ in range(ATTEMPTS):
                if wanted:
                    self._tell(f"{command}{wanted:.4f}")
                rates[key] = held = self._setting(command)
                if held > 0 and math.isclose(held, wanted or held, rel_tol=0.01):
                    break
            else:
                raise self.link.error(
                    f"keeps its {command} at {held:g}", advice=f"Check the bench key {key}."
                )
        self._profile = self._profile.model_copy(update=rates)

    def _read_limits(self) -> None:
        self.travel_deg = (self._setting("SL"), self._setting("SR"))

    def _start_move(self, angle_deg: float) -> None:
        self._error_bits = 0
        self._tell(f"PA{angle_deg:.4f}")

    def _halt(self) -> None:
        self._tell("ST")

    def _status(self) -> Status:
        state = self._state()
        if state in _READY or state in _MOVING:
            return Status(float(self._ask("TP", DECIMAL)), moving=state in _MOVING)
        errors = [
            text for bit, text in enumerate(_POSITIONER_ERRORS) if self._error_bits >> bit & 1
        ]
        name = "disabled" if state in _DISABLED else "not referenced"
        # The position may be refused here, and would mean nothing.
        unready, fault = f"it is {name} (state {state:02X})", " and ".join(errors) or None
        return Status(0.0, moving=state in _HOMING, unready=unready, fault=fault)

    def _state(self) -> int:
        reply = self._ask("TS", _STATUS)
        self._error_bits |= int(reply[:4], 16)  # reading clears them
        return int(reply[4:], 16)

    def _explanation(self) -> str | None:
        code = self._ask("TE", "[@-Z]")
        if code in "@M":  # none; or busy at the time, and so worth another try
            return None
        return f"error {code}: {_COMMAND_ERRORS.get(code, 'see the manual')}"

    def _setting(self, command: str) -> float:
        return float(self._confirmed(lambda: self._ask(f"{command}?", DECIMAL)))

    def _tell(self, command: str) -> None:
        with self.link.turn():
            self.link.write(f"{self.keys.address}{command}\r\n".encode())

    def _ask(self, command: str, form: str) -> str:
        return self._repeated(lambda: self._exchange(command, form, self.keys.timeout_s))

    def _exchange(self, command: str, form: str, timeout_s: float) -> str:
        """One query in flight. A late reply to another is known by its prefix, and passed over."""
        self.link.discard()
        self._tell(command)
        deadline_s = time.monotonic() + timeout_s
        line = self.link.read_until(b"\n", timeout_s)
        while reply := _REPLY.fullmatch(line.decode("latin-1")):
            if (int(reply[1]), reply[2]) == (self.keys.address, command[:2]):
                if re.fullmatch(form, reply[3]):
                    return reply[3]
                break
            if time.monotonic() > deadline_s:
                break
            line = self.link.read_until(b"\n", deadline_s - time.monotonic())
        raise self.link.bad_reply("the reply is garbled", line)
