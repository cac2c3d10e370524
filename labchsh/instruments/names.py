"""QCoDeS lists the instruments of a process by name. That list is the user's."""

import sys


def free_name(name: str) -> str:
    """This name, or a longer one if an open instrument has it."""
    if "qcodes" in sys.modules:  # otherwise none is open, and importing it takes a second
        from qcodes.instrument import Instrument

        while Instrument.exist(name):
            name = f"labchsh_{name}"
    return name


def unlist(device: object) -> None:
    """Free its name, and put it out of the reach of `Instrument.close_all()`."""
    if "qcodes" in sys.modules:
        from qcodes.instrument import Instrument

        if isinstance(device, Instrument):
            device.remove_instance(device)
