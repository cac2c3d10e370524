"""The entry point of the driver "apt"."""

from labchsh.plugin import DriverContext, Stage
from labchsh_drivers.apt.keys import AptKeys


class AptConfig(AptKeys):
    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.apt.driver import AptStage

        return AptStage(name, context=context, **self.model_dump())
