"""Which changes to its bench a resumed run accepts."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labchsh.bench.device_keys import CounterKeys, Plate
from labchsh.bench.loading import load_bench
from labchsh.bench.overrides import by_key, with_overrides
from labchsh.bench.problems import validated
from labchsh.bench.schema import Bench
from labchsh.errors import InputError, LabchshWarning
from labchsh.log.format import RunHeader

# They say how long to bear with faults, and nothing about what is measured.
_PATIENCE = {f"run.{key}" for key in ("max_hold_s", "rate_tolerance", "retries", "retry_wait_s")}
_OPTICS = ("alice.", "bob.", "counter.", "emulated")


def current_bench(header: RunHeader) -> Bench | None:
    """The run's bench file as it is now, if it is still there."""
    if header.bench_path is None or not Path(header.bench_path).is_file():
        return None
    try:
        return load_bench(header.bench_path, header.overrides)
    except InputError as error:
        raise InputError(f"{error}\nMend the file, or resume with --stored-bench.") from None


def bench_for_resume(
    header: RunHeader, edited: Bench | None, overrides: Mapping[str, Any]
) -> tuple[Bench, list[str]]:
    """The stored bench with new ports and patience, which the header then keeps too.

    Also returns those changes in words.
    """
    stored = validated(header.resumed_bench or header.bench, "The stored bench")
    edited, free = edited or stored, _PATIENCE | _connection_keys(stored)
    # The run's own overrides hold for any file, but a file may well bring a new port.
    given = {".".join(key): value for key, value in by_key(overrides).items()}
    kept = {key: value for key, value in header.overrides.items() if key not in free}
    source = str(edited.path or "The bench")
    document = edited.model_dump(exclude_none=True)
    edited = validated(with_overrides(document, kept | given), source)
    before, after = _flat_keys(stored), _flat_keys(edited)
    changes = {
        key: f"{key}: was {before.get(key)!r}, is {after.get(key)!r}"
        for key in sorted(before.keys() | after.keys())
        if before.get(key) != after.get(key)
    }
    accepted = [key for key in changes if key in free]
    others = [key for key in changes if key not in accepted]
    if refused := [changes[key] for key in others if key.startswith(_OPTICS)]:
        raise InputError(
            "\n  ".join([f"{source} no longer matches the run:", *refused])
            + "\nCounts from different optics cannot be joined. Start a new run; or, if the table "
            "itself is unchanged, resume with --stored-bench."
        )
    if ignored := [key for key in others if key.startswith("run.") or key in given]:
        message = f"A resumed run keeps its own {', '.join(ignored)}; the edit is not used."
        warnings.warn(message, LabchshWarning, stacklevel=2)
    if accepted:
        changed = {key: after.get(key) for key in accepted}
        header.resumed_bench = with_overrides(stored.model_dump(exclude_none=True), changed)
        header.overrides |= {
            key: changed[key] for key in changed if key in header.overrides | given
        }
        stored = validated(header.resumed_bench)
    return stored, [changes[key] for key in accepted]


def _devices(bench: Bench) -> dict[str, Plate | CounterKeys]:
    return {name.replace("_", "."): device for name, device in bench.devices.items()}


def _connection_keys(bench: Bench) -> set[str]:
    return {
        f"{path}.{key}"
        for path, device in _devices(bench).items()
        if (config := device.driver_config())
        for key in config.connection_keys
    }


def _flat_keys(bench: Bench) -> dict[str, Any]:
    """With the drivers' defaults, so that writing one out is no change."""
    flat = _flatten(bench.model_dump())
    for path, device in _devices(bench).items():
        if config := device.driver_config():
            flat |= _flatten(config.model_dump(), f"{path}.")
    return flat


def _flatten(section: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in section.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
