"""The bench keys of a hand-turned mount, and what a dry run knows of it."""

from pydantic import Field

from labchsh.plugin import StageProfile
from labchsh_drivers.base.stage_keys import StageKeys


class ManualKeys(StageKeys):
    timeout_s: float = Field(3600.0, gt=0, le=86_400)
    """How long the operator may take."""

    def profile(self) -> StageProfile:
        return StageProfile(
            speed_deg_s=30.0,
            acceleration_deg_s2=100.0,
            overhead_s=5.0,
            resolution_deg=0.5,
            min_deg=0.0,
            max_deg=359.5,
            bus="operator",
        )
