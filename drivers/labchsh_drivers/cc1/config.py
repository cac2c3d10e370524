"""The entry point of the driver "cc1"."""

from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.cc1.keys import Cc1Keys


class Cc1Config(Cc1Keys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.cc1.driver import Cc1

        return Cc1(name, context=context, detectors=detectors, **self.model_dump())
