from .driver import EspAxis as EspAxis
