"""Where a bench's devices are, spelt so that two benches of one table agree. Nothing is opened."""

import contextlib
import hashlib
import importlib.machinery
import importlib.util
import inspect
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from labchsh.bench.function_names import MARK, function_named
from labchsh.bench.schema import Bench

_SERIAL = re.compile(r"(?:\\\\\.\\)?(?:ASRL|(?:ASRL)?COM)(\d+)", re.IGNORECASE)
_SOCKET = re.compile(r"(?i)(?:\w+://(?:.*@)?|TCPIP\d*::)(.+?)::?(\d+)(?:::SOCKET|[/?].*)?")


def port_place(address: str) -> str:
    """The same for pyserial's, VISA's and ZeroMQ's names of a port."""
    address = re.sub(r"(?i)::INSTR$|^ASRL(?=/)", "", address.strip())
    if address.startswith("/"):
        return address
    if serial := _SERIAL.fullmatch(address):
        return f"COM{serial[1]}"
    if socket := _SOCKET.fullmatch(address):
        return f"{socket[1].lower().replace('localhost', '127.0.0.1')}:{socket[2]}"
    return _digest(re.sub(r"^([A-Z]+)0::", r"\1::", address.upper()))


def followed(places: Iterable[str]) -> set[str]:
    """With what links such as /dev/serial/by-id/… lead to now. A replug may change that."""
    named = set(places)
    return named | {os.path.realpath(place) for place in named if place.startswith("/")}


def places_of(bench: Bench, name: str) -> set[str]:
    """Two devices that have one of these in common are the same device."""
    keys = bench.devices[name]
    config = keys.driver_config()
    if config is None:
        return set()
    values = config.model_dump()
    if keys.driver in ("python", "qcodes"):
        code = _code(values, bench.folder)
        # A notebook may give its own functions in place of those that the file names.
        in_file = {_digest(bench.path.resolve(), bench.name, name)} if bench.path else set()
        return {_digest(code, values["arguments"], values.get("parameter")), *in_file}
    endpoint = config.endpoint()
    if address := endpoint[0] if endpoint else values.get("port") or values.get("resource"):
        return {port_place(str(address))}
    if connection := {key: values[key] for key in config.connection_keys if key in values}:
        return {_digest(keys.driver, connection)}
    # Nothing tells one hand-turned dial from another but the bench that describes it.
    return {_digest(bench.folder.resolve() if bench.path else os.getpid(), bench.name, name)}


def _code(values: dict[str, Any], folder: Path) -> tuple[object, str]:
    """Where a function or a QCoDeS instrument lives, and its name."""
    if "instrument" in values:
        name = str(values["instrument"])
        return (_home(name, folder) if "." in name else os.getpid()), name
    name = str(values.get("move") or values.get("count") or values.get("tags"))
    if MARK in name:
        title = name.partition(MARK)[0]
        if "<" in title or not inspect.isfunction(function_named(name)):
            return os.getpid(), name
        name = title
    return _home(name, folder), name


def _home(name: str, folder: Path) -> object:
    """The file of the module that the name begins with, which is not imported."""
    module = re.split("[.:]", name)[0]
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.machinery.PathFinder.find_spec(module, [str(folder.resolve())])
        if spec := spec or importlib.util.find_spec(module):
            return Path(spec.origin or folder / module).resolve()
    return os.getpid()


def _digest(*parts: object) -> str:
    """Places are written to a file, and an address or an argument may hold a password."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()
