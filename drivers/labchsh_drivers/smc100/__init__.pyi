from .driver import Smc100 as Smc100
