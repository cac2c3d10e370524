"""The QCoDeS instrument that every driver is."""

from typing import Any, ClassVar

from qcodes.instrument import Instrument
from qcodes.instrument.instrument_meta import InstrumentMeta

from labchsh_drivers.transport.errors import device_error
from labchsh_drivers.transport.link import Link


class _ClosesOnFailure(InstrumentMeta):
    def __call__(cls, name: str, *arguments: Any, **keywords: Any) -> Any:  # noqa: N805
        # QCoDeS notices a name in use only after the port has been opened.
        if Instrument.exist(name):
            raise device_error(
                name,
                "an open instrument has this name already",
                advice="Close that one first, or choose another name.",
            )
        kind: Any = cls
        instrument = kind.__new__(kind)
        try:
            instrument.__init__(name, *arguments, **keywords)
            instrument.IDN.get()  # a snapshot holds only what has been read
            instrument.record_instance(instrument)
        except BaseException:
            # The traceback keeps the instrument alive, and the port with it.
            instrument.release()
            raise
        return instrument


class Driver(Instrument, metaclass=_ClosesOnFailure):
    """Whether it is closed or fails to start, it leaves no name and no port behind."""

    vendor: ClassVar[str | None] = None
    link: Link

    def __init__(self, name: str, **keywords: Any) -> None:
        super().__init__(name, **keywords)
        self.identity: dict[str, str | None] = dict.fromkeys(("model", "serial", "firmware"))

    def get_idn(self) -> dict[str, str | None]:
        """What the device said on connection."""
        return {"vendor": self.vendor, **self.identity}

    def release(self) -> None:
        """Free what the driver holds. Must work twice, and on a half-built instrument."""
        if link := self.__dict__.get("link"):
            link.close()

    def close(self) -> None:
        try:
            self.release()
        finally:
            super().close()
