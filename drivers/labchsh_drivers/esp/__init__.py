"""Newport ESP300, ESP301 and ESP302 motion controllers."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
