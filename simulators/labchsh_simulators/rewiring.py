"""A bench that points at emulators."""

import os
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
import tomlkit.items

from labchsh.bench.schema import Bench

Addresses = Mapping[str, Mapping[str, str]]
"""The keys to change, by the name of the plate or counter."""


def rewired_bench(bench: Bench, addresses: Addresses) -> Bench:
    """A copy of the bench, with these keys changed and marked as emulated."""
    devices = {
        name: device.model_copy(update=addresses[name]) for name, device in bench.devices.items()
    }
    update: dict[str, Any] = {"emulated": True, "counter": devices["counter"]}
    for side, arm in bench.arms.items():
        elements = {dial: devices[f"{side}_{dial}"] for dial in arm.elements}
        update[side] = arm.model_copy(update=elements)
    rewired = bench.model_copy(update=update).model_copy(deep=True)
    if bench.text:
        rewired.remember_source(rewired_text(bench, addresses, bench.folder), bench.folder)
    return rewired


def rewired_text(bench: Bench, addresses: Addresses, folder: Path) -> str:
    """The bench's file with its comments, as it must read when saved in this folder."""
    document = tomlkit.parse(bench.text or tomlkit.dumps(bench.model_dump(exclude_none=True)))
    _put(document, "emulated", value=True)
    for name, keys in addresses.items():
        for key, value in keys.items():
            _put(_section_at(document, name.split("_")), key, value)
    for key in ("density_matrix", "counts"):
        path = getattr(bench.simulation.state, key, None)
        if path and not Path(path).is_absolute() and folder.resolve() != bench.folder.resolve():
            state = _section_at(document, ["simulation", "state"])
            _put(state, key, _seen_from(folder, bench.folder / path))
    return tomlkit.dumps(document)


def _put(section: Any, key: str, value: object) -> None:
    """Comments at the end of a section are about the next one, so a new key goes before them."""
    body = section.value.body if isinstance(section, tomlkit.items.Table) else []
    trailing = []
    while body and body[-1][0] is None:
        trailing.append(body.pop())
    section[_spelling(section, key)] = value
    body.extend(reversed(trailing))


def _section_at(section: Any, path: list[str]) -> Any:
    for key in path:
        section = section[_spelling(section, key)]
    return section


def _spelling(section: MutableMapping[str, Any], key: str) -> str:
    return next((written for written in section if written.strip().lower() == key), key)


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
