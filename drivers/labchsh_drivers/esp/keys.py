"""The bench keys of an ESP's axis, and what a dry run knows of it."""

from typing import Annotated, Literal

from pydantic import Field

from labchsh.plugin import StageProfile
from labchsh_drivers.base.keys import VisaKeys
from labchsh_drivers.base.stage_keys import Rate, StageKeys, UnitNumber, newport_profile, spellings


class EspKeys(StageKeys, VisaKeys):
    baud_rate: int = Field(19200, ge=300, le=921_600)
    rtscts: bool = True
    axis: UnitNumber = Field(1, ge=1, le=3)
    model: Annotated[
        Literal["ESP300", "ESP301", "ESP302"] | None,
        spellings({name: name + "([123][NG])?" for name in ("ESP300", "ESP301", "ESP302")}),
    ] = None
    home_mode: int | None = Field(None, ge=1, le=6)
    """The search of the command OR. Without it the controller's stored mode is used."""
    speed_deg_s: Rate | None = None
    acceleration_deg_s2: Rate | None = None

    def unit(self) -> str:
        return f"axis {self.axis}"

    def profile(self) -> StageProfile:
        return newport_profile(self.speed_deg_s, self.acceleration_deg_s2)
