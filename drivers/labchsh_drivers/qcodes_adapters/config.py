"""The entry points of the two drivers "qcodes"."""

from labchsh.plugin import Counter, DriverContext, Stage
from labchsh_drivers.qcodes_adapters.keys import QcodesCounterKeys, QcodesStageKeys


class QcodesStageConfig(QcodesStageKeys):
    def connect(self, name: str, context: DriverContext) -> Stage:
        from labchsh_drivers.qcodes_adapters.stage import QcodesStage

        return QcodesStage(name, context=context, **self.model_dump())


class QcodesCounterConfig(QcodesCounterKeys):
    def connect(self, name: str, context: DriverContext, detectors: int) -> Counter:
        from labchsh_drivers.qcodes_adapters.counter import QcodesCounter

        return QcodesCounter(name, context=context, detectors=detectors, **self.model_dump())
