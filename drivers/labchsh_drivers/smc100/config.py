"""The entry point of the driver "smc100"."""

from labchsh.plugin import DriverContext, Stage
from labchsh_drivers.smc100.keys import Smc100Keys


class Smc100Config(Smc100Keys):
    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.smc100.driver import Smc100

        return Smc100(name, context=context, **self.model_dump())
