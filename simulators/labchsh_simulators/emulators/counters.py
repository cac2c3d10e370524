"""The counter emulators, by the name of their driver."""

from labchsh_simulators.emulators.tdc1 import Tdc1
from labchsh_simulators.frame.device import Device

EMULATORS: dict[str, type[Device]] = {"tdc1": Tdc1}
