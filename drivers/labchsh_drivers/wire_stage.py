"""What every stage on a wire has in common."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from labchsh.errors import InputError, InstrumentError
from labchsh.plugin import StageProfile
from labchsh_drivers.position import add_position
from labchsh_drivers.transport.errors import ReplyError
from labchsh_drivers.transport.instrument import Driver

ATTEMPTS = 3
DECIMAL = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
CHECK_MECHANICS = "Check that nothing blocks the stage, then home it."
_Value = TypeVar("_Value")


class WireStage(Driver):
    """Keeps track of whether the dial can be trusted, and of where it last stood."""

    def __init__(self, name: str, profile: StageProfile, timeout_s: float, **keywords: Any) -> None:
        super().__init__(name, **keywords)
        self.travel_deg = (-360.0, 360.0)
        self._profile = profile
        self._timeout_s = timeout_s
        self._homed = False
        self._unmoved_since_homing = False
        self._known_deg: float | None = None
        self.position = add_position(self, self.position_deg, self.move_to)

    def prepare(self) -> None:
        """Make the stage ready for absolute moves. Without a homed flag, that takes homing."""
        self.home()

    def home(self) -> None:
        if self._unmoved_since_homing and self._is_in_place():
            return
        self._homed, self._known_deg = False, None
        self._remember(self._home())
        self._homed = self._unmoved_since_homing = True

    def move_to(self, angle_deg: float) -> float:
        """Return the position read back, once the stage has arrived and stands still."""
        low, high = self.travel_deg
        if not low <= angle_deg <= high:
            raise InputError(
                f"{self.link.device}: {angle_deg:g}° is beyond the stage's travel, {low:g}° to "
                f"{high:g}°. Keep the plate's min_deg and max_deg within that."
            )
        self._require_home()
        self.link.check_stop()
        self._unmoved_since_homing = False
        try:
            return self._remember(self._move(float(angle_deg)))
        except BaseException:
            self._known_deg = None
            raise

    def position_deg(self) -> float:
        """Ask the device. Fails if it is moving or has lost its home."""
        self._require_home()
        return self._remember(self._read_at_rest())

    def stop(self) -> None:
        """Return once the stage stands still."""
        with self.link.unstoppable():
            self._stop()

    @abstractmethod
    def _home(self) -> float: ...

    @abstractmethod
    def _move(self, angle_deg: float) -> float: ...

    @abstractmethod
    def _read_at_rest(self) -> float: ...

    @abstractmethod
    def _stop(self) -> None: ...

    def _remember(self, angle_deg: float) -> float:
        self._known_deg = angle_deg
        self.position.cache.set(angle_deg)
        return angle_deg

    def _agree(self, one_deg: float, other_deg: float | None) -> bool:
        return other_deg is not None and abs(one_deg - other_deg) <= self._profile.tolerance_deg

    def _is_in_place(self) -> bool:
        known_deg = self._known_deg
        try:
            return self._agree(self.position_deg(), known_deg)
        except InstrumentError:
            return False

    def _require_home(self) -> None:
        if not self._homed:
            raise self.link.error("is not homed", advice="Call prepare() or home() first.")

    def _lost_home(self, evidence: str, reply: bytes | str | None = None) -> InstrumentError:
        self._homed = False
        return self.link.error(
            f"has lost its home: {evidence}", reply=reply, advice="Check its power, then home it."
        )

    def _repeated(self, exchange: Callable[[], _Value]) -> _Value:
        """For an exchange that is safe to repeat."""
        for _ in range(ATTEMPTS - 1):
            try:
                with self.link.turn():
                    return exchange()
            except ReplyError as error:
                self.log.info("Asking again: %s", error)
        with self.link.turn():
            return exchange()

    def _confirmed(self, ask: Callable[[], _Value]) -> _Value:
        """An answer given twice running: none of these protocols has a checksum."""
        previous = ask()
        for _ in range(ATTEMPTS):
            if (answer := ask()) == previous:
                return answer
            previous = answer
        raise self.link.error("gives a different answer each time", reply=str(previous))
