"""The stage emulators, by the name of their driver."""

from labchsh_simulators.emulators.apt import AptController
from labchsh_simulators.emulators.base import Device
from labchsh_simulators.emulators.elliptec import ElliptecBus
from labchsh_simulators.emulators.esp import EspController
from labchsh_simulators.emulators.smc100 import SmcChain

EMULATORS: dict[str, type[Device]] = {
    "elliptec": ElliptecBus,
    "apt": AptController,
    "esp": EspController,
    "smc100": SmcChain,
}
