"""The entry point of the driver "manual"."""

from labchsh.plugin import DriverContext, Stage
from labchsh_drivers.manual.keys import ManualKeys


class ManualConfig(ManualKeys):
    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.manual.driver import ManualStage

        return ManualStage(name, context=context, **self.model_dump())
