"""The plain values that a driver remembers between calls, such as where it left its stage.

With them, a replay can begin at the last calls before a fault, however many went before.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

State: TypeAlias = dict[str, bool | int | float | str | None]

_PLAIN = (bool, int, float, str, type(None))
_OWN_MODULES = "labchsh_drivers."


def state_of(driver: object) -> State:
    """By dotted name. Only the built-in drivers replay, so others have none."""
    return {
        prefix + name: value
        for prefix, members in _namespaces(driver)
        for name, value in list(members.items())
        if isinstance(value, _PLAIN)
    }


def restore(driver: object, state: Mapping[str, Any]) -> None:
    """A value whose place this version of the driver lacks is passed over."""
    namespaces = dict(_namespaces(driver))
    for path, value in state.items():
        owner, dot, name = path.rpartition(".")
        members = namespaces.get(owner + dot)
        if members is not None and isinstance(members.get(name), _PLAIN):
            members[name] = value


def _namespaces(driver: object) -> Iterator[tuple[str, dict[str, Any]]]:
    """The attributes of the driver and of its parts."""
    if not _is_own(driver):
        return
    yield "", vars(driver)
    for name, part in list(vars(driver).items()):
        if _is_own(part):
            yield f"{name}.", vars(part)


def _is_own(thing: object) -> bool:
    return type(thing).__module__.startswith(_OWN_MODULES) and hasattr(thing, "__dict__")
