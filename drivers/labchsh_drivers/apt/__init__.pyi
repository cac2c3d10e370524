from .driver import AptStage as AptStage
