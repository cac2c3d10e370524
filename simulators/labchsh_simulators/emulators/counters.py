"""The counter emulators, by the name of their driver."""

from labchsh_simulators.emulators.abacus import Abacus
from labchsh_simulators.emulators.base import Device
from labchsh_simulators.emulators.cc1 import Cc1
from labchsh_simulators.emulators.de2 import De2
from labchsh_simulators.emulators.scpi import Scpi
from labchsh_simulators.emulators.tdc1 import Tdc1

EMULATORS: dict[str, type[Device]] = {
    "tdc1": Tdc1,
    "de2": De2,
    "abacus": Abacus,
    "cc1": Cc1,
    "scpi": Scpi,
}
