"""The entry point of the driver "scpi"."""

from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.scpi.keys import ScpiKeys


class ScpiConfig(ScpiKeys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.scpi.driver import ScpiCounter

        return ScpiCounter(name, context=context, detectors=detectors, **self.model_dump())
