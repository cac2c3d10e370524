"""What every table of the bench file has in common."""

from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


def _fold(value: Any) -> Any:
    if isinstance(value, list):
        return [_fold(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_fold)
"""Marks a value whose letter case does not matter."""


def fold_keys(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    folded: dict[Any, Any] = {}
    for key, value in table.items():
        if _fold(key) in folded:
            raise ValueError(f"{key!r} is given twice, in different letter case; keep one")
        folded[_fold(key)] = value
    return folded


class Section(BaseModel):
    """Strictly typed keys in any letter case; an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, validate_assignment=True
    )

    @model_validator(mode="before")
    @classmethod
    def _any_key_case(cls, table: Any) -> Any:
        return fold_keys(table)
