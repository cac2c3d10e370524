from .driver import Tdc1 as Tdc1
