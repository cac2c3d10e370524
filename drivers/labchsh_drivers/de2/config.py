"""The entry point of the driver "de2"."""

from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.de2.keys import De2Keys


class De2Config(De2Keys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.de2.driver import De2

        return De2(name, context=context, detectors=detectors, **self.model_dump())
