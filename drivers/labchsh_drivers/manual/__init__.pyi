from .driver import ManualStage as ManualStage
