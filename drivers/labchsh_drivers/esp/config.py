"""The entry point of the driver "esp"."""

from labchsh.plugin import DriverContext, Stage
from labchsh_drivers.esp.keys import EspKeys


class EspConfig(EspKeys):
    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.esp.driver import EspAxis

        return EspAxis(name, context=context, **self.model_dump())
