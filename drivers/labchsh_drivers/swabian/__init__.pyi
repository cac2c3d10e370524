from .driver import TimeTagger as TimeTagger
