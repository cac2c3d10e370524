"""The bench keys that name somebody else's QCoDeS instrument."""

import json
from typing import Annotated, Any

from pydantic import Field

from labchsh.bench.driver_keys import DriverConfig

DottedName = Annotated[str, Field(pattern=r"^[A-Za-z]\w*(\.\w+)*$")]


class QcodesKeys(DriverConfig):
    connection_keys = ("arguments",)

    instrument: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*(\.\w+)*$")] | None = None
    """A class with its module, or the name of an instrument that is open in this process."""
    arguments: dict[str, Any] = Field(default_factory=dict)
    """For the class, after the name."""

    def instrument_key(self) -> str:
        """Devices with the same key share one instrument."""
        return f"{self.instrument} {json.dumps(self.arguments, sort_keys=True, default=str)}"
