"""What every counter driver does, whatever its protocol."""

import contextlib
import functools
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import ValidationError
from qcodes import validators
from qcodes.instrument import Instrument
from qcodes.parameters import MultiParameter

from labchsh.errors import InputError
from labchsh.instruments.gates import add_counts, split_gate
from labchsh.plugin import CounterConfig, Counts, DriverContext
from labchsh_drivers.counter_keys import COINCIDENCES, SINGLES, pairs_of
from labchsh_drivers.transport.errors import ReplyError, device_error
from labchsh_drivers.transport.instrument import Driver

Keys = TypeVar("Keys", bound=CounterConfig)

_HANDSHAKES = 3
_LONGEST_GATE_S = 1e6
_QUICKEST_POLL_S = 0.0005


class CounterDriver(Driver, Generic[Keys]):
    """Takes its bench keys as keywords.

    A gate that fails is never repeated here: the run retakes it, and logs that it did. The next
    gate begins with a handshake, so that nothing left of the failed one can pass for its counts.
    """

    _in_step: bool
    keys_class: type[Keys]
    settings: ClassVar[Mapping[str, str]] = {}
    """The bench keys that are also parameters, with their units."""

    def __init__(
        self,
        name: str,
        *,
        detectors: int | None = None,
        context: DriverContext | None = None,
        **keys: Any,
    ) -> None:
        super().__init__(name, **{key: keys.pop(key) for key in {"label", "metadata"} & {*keys}})
        self.context = context or DriverContext()
        self.detectors = detectors or self.keys_class.supported_detectors[0]
        self.keys = checked_keys(name, self.keys_class, keys, self.detectors)
        self._open()
        self._handshake()
        add_count_parameters(self, self.count, self.detectors)
        for key, unit in self.settings.items():
            self.add_parameter(
                key,
                unit=unit,
                vals=_ValidKey(self, key),
                initial_cache_value=getattr(self.keys, key),
                get_cmd=None,
                set_cmd=functools.partial(self._change, key),
            )

    def count(self, gate_s: float) -> Counts:
        """Raw counts from a gate of about this length, which opened after this call began."""
        gates_s = device_gates(self.name, gate_s, self.keys)
        device = self.link.device if "link" in self.__dict__ else self.name
        if not self._in_step:
            self._handshake()
        self._in_step = False
        parts = [plausible(self._gate(part_s), device) for part_s in gates_s]
        self._in_step = True
        return add_counts(parts)

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _prepare(self) -> None:
        """Get past every earlier reply, identify the device and send it the settings."""

    @abstractmethod
    def _gate(self, gate_s: float) -> Counts:
        """One gate, of a length that the device can time."""

    def _handshake(self) -> None:
        self._in_step = False
        for _ in range(_HANDSHAKES - 1):
            with contextlib.suppress(ReplyError):
                self._prepare()
                break
        else:
            self._prepare()
        self._in_step = True

    def _changed(self, key: str, value: Any) -> Keys:
        keys = self.keys.model_dump() | {key: value}
        return checked_keys(self.name, self.keys_class, keys, self.detectors)

    def _change(self, key: str, value: Any) -> None:
        self.keys = self._changed(key, value)
        self._handshake()


def checked_keys(name: str, kind: type[Keys], keys: Mapping[str, Any], detectors: int) -> Keys:
    """In a notebook, no bench file has been checked."""
    if detectors not in kind.supported_detectors:
        raise InputError(f"{name}: detectors must be one of {kind.supported_detectors}.")
    try:
        config = kind.model_validate(dict(keys))
    except ValidationError as error:
        found = {".".join(map(str, item["loc"])): item["msg"] for item in error.errors()}
    else:
        found = {key: "not set" for key in config.required_live if not getattr(config, key)}
        found.update(config.problems(detectors))
    if found:
        raise InputError(f"{name}: {'; '.join(f'{key}: {text}' for key, text in found.items())}.")
    return config


def device_gates(name: str, gate_s: float, config: CounterConfig) -> list[float]:
    if not 0 < gate_s <= _LONGEST_GATE_S:
        raise InputError(f"{name}: a gate must be above 0 and at most 10⁶ s, not {gate_s:g} s.")
    return split_gate(gate_s, config)


def plausible(counts: Counts, device: str) -> Counts:
    if counts.singles is not None:
        limits = map(min, pairs_of(counts.singles))
        if any(pairs > most for pairs, most in zip(counts.coincidences, limits, strict=True)):
            raise device_error(
                device,
                "there are more coincidences than singles",
                reply=f"coincidences {counts.coincidences}, singles {counts.singles}",
                advice="Check the cable, and that the bench file matches the wiring.",
                kind=ReplyError,
            )
    return counts


def add_count_parameters(
    instrument: Instrument, count: Callable[[float], Counts], detectors: int
) -> None:
    gate_time = instrument.add_parameter(
        "gate_time",
        label="Gate",
        unit="s",
        vals=validators.Numbers(1e-6, _LONGEST_GATE_S),
        initial_value=1.0,
        get_cmd=None,
        set_cmd=None,
    )
    instrument.add_parameter(
        "counts", _CountsParameter, count=lambda: count(gate_time()), detectors=detectors
    )


def poll_times(timeout_s: float) -> Iterator[float]:
    """How long to pause before each further look, until the time is up.

    The pauses grow with the wait, so a device that is early, as a fast emulator is, is seen early.
    The last look comes after the deadline, in case it was this process that was held up.
    """
    start_s = time.monotonic()
    while (waited_s := time.monotonic() - start_s) <= timeout_s:
        yield max(_QUICKEST_POLL_S, waited_s / 20)
    yield 0.0


class _ValidKey(validators.Validator[Any]):
    """The bench file's own check, as a QCoDeS validator."""

    def __init__(self, counter: CounterDriver[Any], key: str) -> None:
        self._counter, self._key = counter, key
        self._valid_values = (getattr(counter.keys, key),)

    def validate(self, value: Any, context: str = "") -> None:
        try:
            self._counter._changed(self._key, value)
        except InputError as error:
            raise ValueError(str(error)) from None

    def __repr__(self) -> str:
        return f"<as the bench key {self._key}>"


class _CountsParameter(MultiParameter):
    """One gate of `gate_time`, for QCoDeS sweeps. Singles that the device lacks are NaN."""

    def __init__(
        self, name: str, count: Callable[[], Counts], detectors: int, **keywords: Any
    ) -> None:
        labels = (*SINGLES[detectors], *COINCIDENCES[detectors])
        super().__init__(
            name,
            names=[f"n_{label.replace('+', 'p').replace('-', 'm')}" for label in labels],
            shapes=[()] * len(labels),
            labels=[f"Counts {label}" for label in labels],
            units=["counts"] * len(labels),
            snapshot_get=False,
            **keywords,
        )
        self._count, self._detectors = count, detectors

    def get_raw(self) -> tuple[float, ...]:
        counts = self._count()
        return (*(counts.singles or [float("nan")] * self._detectors), *counts.coincidences)
