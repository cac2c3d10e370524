"""The QCoDeS parameter that every stage has."""

from collections.abc import Callable

from qcodes.instrument import Instrument
from qcodes.parameters import Parameter
from qcodes.validators import Numbers


def add_position(
    stage: Instrument, read: Callable[[], float], move: Callable[[float], float]
) -> Parameter:
    return stage.add_parameter(
        "position",
        label="Dial angle",
        unit="deg",
        get_cmd=read,
        set_cmd=move,
        vals=Numbers(-100_000, 100_000),
        # A snapshot must work on a stage that is moving, or not yet homed.
        snapshot_get=False,
        docstring="Setting it returns when the stage has arrived. Call prepare() first.",
    )
