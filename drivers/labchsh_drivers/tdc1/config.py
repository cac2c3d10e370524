"""The entry point of the driver "tdc1"."""

from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.tdc1.keys import Tdc1Keys


class Tdc1Config(Tdc1Keys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.tdc1.driver import Tdc1

        return Tdc1(name, context=context, detectors=detectors, **self.model_dump())
