"""The entry point of the driver "elliptec"."""

from labchsh.plugin import DriverContext, Stage
from labchsh_drivers.elliptec.keys import ElliptecKeys


class ElliptecConfig(ElliptecKeys):
    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.elliptec.driver import Ell14

        return Ell14(name, context=context, **self.model_dump())
