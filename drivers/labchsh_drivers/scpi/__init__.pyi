from .driver import ScpiCounter as ScpiCounter
