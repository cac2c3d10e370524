"""HTML from templates. Every value is escaped, so users' text stays text."""

import math
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from labchsh.ui.text import runs as text

_LONGEST_DECIMALS = 6


def render(template: str, **values: Any) -> str:
    """`template` is a path below labchsh/ui."""
    return environment().get_template(template).render(values)


def asset(path: str) -> str:
    return resources.files("labchsh.ui").joinpath(path).read_text(encoding="utf-8")


def number(value: float, decimals: int = 3, signed: bool = False) -> str:
    return f"{value:{'+' * signed}z.{decimals}f}".replace("-", "−")


def with_error(value: float, error: float, decimals: int = 3) -> str:
    """With more decimals where the error would otherwise read as zero."""
    if error > 0:
        decimals = min(max(decimals, -math.floor(math.log10(error))), _LONGEST_DECIMALS)
    return f"{number(value, decimals)} ± {error:.{decimals}f}"


def grouped(value: float) -> str:
    """Grouped by narrow spaces, which no locale takes for a decimal sign."""
    return f"{value:,.0f}".replace(",", "\u202f") if value >= 10_000 else f"{value:.0f}"


def counted(number: int, noun: str) -> str:
    return f"{grouped(number)} {noun}{'s' * (number != 1)}"


def rate(hz: float) -> str:
    """A weak source must not read as a dark one."""
    return grouped(hz) if hz >= 10 else f"{hz:.2g}"


def primed(name: str) -> str:
    return name.replace("_prime", "′").replace(",", ", ").replace("-", "−")


def ellipse_deg(stokes: Sequence[float]) -> tuple[float, float]:
    """The polarization ellipse: its azimuth from horizontal, and its ellipticity angle."""
    h, d, r = stokes
    return math.degrees(math.atan2(d, h)) / 2, math.degrees(math.atan2(r, math.hypot(h, d))) / 2


@cache
def environment() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    shared = (text.duration, text.local_time, text.p_value, text.printable)
    for function in (*shared, number, with_error, grouped, counted, rate, primed, ellipse_deg):
        templates.filters[function.__name__] = function
    templates.globals.update(ASSUMPTIONS=text.ASSUMPTIONS, NOT_SEPARABLE=text.NOT_SEPARABLE)
    return templates
