"""Bench keys that several stages have."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from labchsh.plugin import StageConfig, StageProfile
from labchsh_drivers.base.keys import Keys, Timeout


class StageKeys(Keys, StageConfig):
    timeout_s: Timeout = 1.0
    """How long a reply may take."""


def spellings(names: dict[str, str]) -> BeforeValidator:
    """A model's name in any letter case and punctuation, by patterns of its letters and digits."""

    def choose(given: Any) -> Any:
        if not isinstance(given, str):
            return given
        plain = re.sub(r"[^A-Z0-9]", "", given.upper())
        return next((name for name, form in names.items() if re.fullmatch(form, plain)), given)

    return BeforeValidator(choose)


def newport_profile(speed_deg_s: float | None, acceleration_deg_s2: float | None) -> StageProfile:
    """The stage behind a Newport controller is unknown until it is connected: a typical one."""
    return StageProfile(
        speed_deg_s=speed_deg_s or 20.0,
        acceleration_deg_s2=acceleration_deg_s2 or 80.0,
        has_known_speed=speed_deg_s is not None,
        overhead_s=0.06,
        resolution_deg=0.001,
        min_deg=-165.0,
        max_deg=165.0,
        tolerance_deg=0.05,
    )


def _from_digits(given: Any) -> Any:
    is_digits = isinstance(given, str) and re.fullmatch(r" *[0-9]{1,3} *", given)
    return int(given) if is_digits else given


UnitNumber = Annotated[int, BeforeValidator(_from_digits)]
Rate = Annotated[float, Field(ge=0.1, le=100_000)]
