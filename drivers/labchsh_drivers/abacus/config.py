"""The entry point of the driver "abacus"."""

from labchsh.plugin import Counter, DriverContext
from labchsh_drivers.abacus.keys import AbacusKeys


class AbacusConfig(AbacusKeys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.abacus.driver import Abacus

        return Abacus(name, context=context, detectors=detectors, **self.model_dump())
