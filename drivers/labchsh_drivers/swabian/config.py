"""The entry point of the driver "swabian"."""

from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.swabian.keys import SwabianKeys


class SwabianConfig(SwabianKeys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.swabian.driver import TimeTagger

        return TimeTagger(name, context=context, detectors=detectors, **self.model_dump())
