"""Strategies by the names that bench files use."""

from collections.abc import Callable
from typing import TypeAlias

from labchsh.strategies.base import Setup, Strategy
from labchsh.strategies.cspsa import Cspsa
from labchsh.strategies.fixed import Fixed
from labchsh.strategies.guided import Guided
from labchsh.strategies.tomography import Tomography

StrategyFactory: TypeAlias = Callable[[Setup], Strategy]

STRATEGIES: dict[str, StrategyFactory] = {
    "cspsa": Cspsa,
    "guided": Guided,
    "tomography": Tomography,
    "fixed": Fixed,
}
