from .driver import Cc1 as Cc1
