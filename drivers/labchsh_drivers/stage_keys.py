"""Bench keys that several stages have."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, ValidationError

from labchsh.errors import InputError
from labchsh.plugin import StageConfig

Timeout = Annotated[float, Field(ge=0.01, le=60)]
Rate = Annotated[float, Field(ge=0.1, le=100_000)]
_Config = TypeVar("_Config", bound=StageConfig)


def checked_stage_keys(name: str, kind: type[_Config], /, **keys: Any) -> _Config:
    """For a driver made in a notebook, whose keys no bench file has checked."""
    try:
        return kind(**keys)
    except ValidationError as error:
        found = [": ".join([*map(str, item["loc"]), item["msg"]]) for item in error.errors()]
        raise InputError(f"{name}: {'; '.join(found)}.") from None


def spellings(names: dict[str, str]) -> BeforeValidator:
    """A model's name in any letter case and punctuation, by patterns of its letters and digits."""

    def choose(given: Any) -> Any:
        if not isinstance(given, str):
            return given
        plain = re.sub(r"[^A-Z0-9]", "", given.upper())
        return next((name for name, form in names.items() if re.fullmatch(form, plain)), given)

    return BeforeValidator(choose)


def whole_number(given: Any) -> Any:
    return (
        int(given) if isinstance(given, str) and re.fullmatch(r" *[0-9]{1,3} *", given) else given
    )


class SerialStageConfig(StageConfig):
    required_live = ("port",)

    port: str | None = Field(None, min_length=1)
    timeout_s: Timeout = 1.0
    """How long a reply may take."""
