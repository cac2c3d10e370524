"""A strategy's fit, which may be any JSON, sorted into what the views know and the rest."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError

from labchsh.strategies.state_summary import LINEAR_CAVEAT
from labchsh.ui.text.formats import printable

# The bounds leave room for an estimate that is not quite a density matrix.
_Row = Annotated[list[Annotated[float, Field(ge=-2, le=2)]], Field(min_length=4, max_length=4)]
_Matrix = Annotated[list[_Row], Field(min_length=4, max_length=4)]


def with_interval(value: float, interval: Sequence[float] | None) -> str:
    """Such as "2.700 (2.651 to 2.749)". The ends are rounded outwards."""
    if not interval:
        return f"{value:z.3f}"
    low, high = (round(1000 * end, 6) for end in interval)
    return f"{value:z.3f} ({math.floor(low) / 1000:.3f} to {math.ceil(high) / 1000:.3f})"


class _PlateErrors(BaseModel, strict=True, allow_inf_nan=False):
    zero_error_deg: float
    zero_error_sigma_deg: float
    retardance_error_waves: float | None = None
    """A polarizer has none."""
    retardance_error_sigma_waves: float = 0.0


class KnownFit(BaseModel, strict=True, allow_inf_nan=False):
    """The keys that the views recognise, each only in this form."""

    s_max: float | None = None
    concurrence: float | None = None
    purity: float | None = None
    state: Annotated[dict[Literal["real", "imag"], _Matrix], Field(min_length=2)] = {}
    chi_squared: float | None = None
    degrees_of_freedom: float | None = None
    fits: bool = True
    plates: dict[str, _PlateErrors] = {}
    efficiency_ratio: dict[str, float] = {}
    caveat: str = ""

    def state_figures(self) -> str:
        """Such as "best S 2.700, purity 0.950"; empty if the fit has none."""
        named = {"best S": self.s_max, "concurrence": self.concurrence, "purity": self.purity}
        figures = ", ".join(f"{name} {x:.3f}" for name, x in named.items() if x is not None)
        if figures and LINEAR_CAVEAT in self.caveat:
            figures += " (can be far off: an arm is blind to circular polarization)"
        return figures


def known_fit(fit: dict[str, Any] | None) -> KnownFit:
    """Without the keys whose values have another form than expected."""
    fit = fit or {}
    try:
        return KnownFit.model_validate(fit)
    except ValidationError as error:
        odd = {problem["loc"][0] for problem in error.errors()}
        return KnownFit.model_validate({name: fit[name] for name in fit.keys() - odd})


def other_values(fit: dict[str, Any] | None) -> str:
    """Each number, text or flag that `known_fit` leaves out, by name."""
    known = known_fit(fit).model_fields_set
    pairs = [
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in (fit or {}).items()
        if name not in known and isinstance(value, str | int | float)
    ]
    return printable(", ".join(pairs))
