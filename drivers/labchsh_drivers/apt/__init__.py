"""Thorlabs K10CR1, K10CR2, and KDC101 or TDC001 with a PRM1Z8, on their virtual serial port."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
