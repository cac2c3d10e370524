"""Every problem of a bench at once, each under its key."""

import difflib
import typing
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from labchsh.bench.device_keys import Arm, CounterKeys, DeviceKeys, HalfWavePlate, QuarterWavePlate
from labchsh.bench.driver_keys import DriverConfig
from labchsh.bench.plugins import COUNTERS, STAGES, installed, load_plugin
from labchsh.bench.run_keys import DialAngles
from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.section import fold_keys
from labchsh.errors import InputError

_DEVICES: dict[tuple[str, ...], type[DeviceKeys]] = {
    **{(arm, "qwp"): QuarterWavePlate for arm in ARMS},
    **{(arm, "hwp"): HalfWavePlate for arm in ARMS},
    ("counter",): CounterKeys,
}


def validated(document: dict[str, Any], source: str = "The bench") -> Bench:
    """The bench that these keys describe, or an InputError that lists all that is wrong."""
    try:
        bench = Bench.model_validate(document)
    except ValidationError as error:
        found = [*_describe(error, Bench, ()), *_driver_problems(document)]
        raise _refusal(source, found) from None
    if found := [*_driver_problems(document)] or [*_joint_problems(bench)]:
        raise _refusal(source, found)
    return bench


def require_live(bench: Bench, only: Collection[str] | None = None) -> None:
    """Refuse a bench that serves for dry runs only."""
    if found := live_problems(bench, only):
        raise InputError(
            f"{_refusal('The bench', found)}\nFill these in, or add --simulate for a dry run."
        )


def live_problems(bench: Bench, only: Collection[str] | None = None) -> list[str]:
    found = []
    owners: dict[str, list[tuple[str, str | None, str]]] = {}
    for name, device in bench.devices.items():
        if only is not None and name not in only:
            continue
        key, config = name.replace("_", "."), device.driver_config()
        if config is None:
            found.append(f"{key}.driver: not set")
            continue
        missing = [field for field in config.required_live if getattr(config, field) is None]
        found += [f"{key}.{field}: not set" for field in missing]
        if not missing and (endpoint := config.endpoint()):
            port, unit = endpoint
            sharing = owners.setdefault(port.upper() if port[:3].upper() == "COM" else port, [])
            found += [
                f"{key}: {other} is the same device ({f'{port} {unit}'.strip()})"
                for other, driver, other_unit in sharing
                if driver != device.driver or unit == other_unit
            ][:1]
            sharing.append((key, device.driver, unit))
    return found


def _refusal(source: str, found: list[str]) -> InputError:
    lines = list(dict.fromkeys(found))
    count = "a problem" if len(lines) == 1 else f"{len(lines)} problems"
    return InputError("\n  ".join([f"{source} has {count}:", *lines]))


def _driver_problems(document: dict[str, Any]) -> Iterator[str]:
    for path, model in _DEVICES.items():
        table = _table_at(document, path)
        driver = table.get("driver")
        own = {key: value for key, value in table.items() if key not in model.model_fields}
        group = COUNTERS if model is CounterKeys else STAGES
        where = ".".join(path)
        if driver is None:
            for key in own:
                hint = _suggestion(key, model.model_fields) or "It may need a driver: name one."
                yield f"{where}.{key}: unknown key. {hint}"
        elif not isinstance(driver, str):
            continue
        elif (driver := driver.strip().lower()) not in installed(group):
            known = sorted(installed(group))
            hint = _suggestion(driver, known) or f"Installed: {', '.join(known)}."
            yield f"{where}.driver: no driver is named {driver!r}. {hint}"
        else:
            config: type[DriverConfig] = load_plugin(group, driver)
            try:
                config.model_validate(own)
            except ValidationError as error:
                yield from _describe(error, config, path, model.model_fields)


def _joint_problems(bench: Bench) -> Iterator[str]:
    """What shows only once every key is valid on its own."""
    for name, plate in bench.plates.items():
        stage = plate.profile()
        # What it takes to reach every polarization, wherever the plate's zero lies.
        last = getattr(bench, name.split("_")[0]).order[-1]
        least_deg = 180 if last == "qwp" and name.endswith("qwp") else 90
        if stage.max_deg - stage.min_deg < least_deg:
            yield (
                f"{name.replace('_', '.')}: travel from {stage.min_deg:g}° to {stage.max_deg:g}° "
                f"is too short; min_deg and max_deg must span {least_deg}° or more"
            )
    if config := bench.counter.driver_config():
        detectors = bench.counter.detectors
        if detectors not in config.supported_detectors:
            yield (
                f"counter.detectors: {bench.counter.driver} cannot count {detectors} detectors; "
                f"write {config.supported_detectors[0]}"
            )
        yield from (f"counter.{key}: {text}" for key, text in config.problems(detectors).items())
    for name, given in bench.run.settings or ():
        if isinstance(given, DialAngles):
            arm = bench.alice if name.startswith("a") else bench.bob
            yield from (f"run.settings.{name}: {text}" for text in _dial_problems(given, arm))


def _dial_problems(given: DialAngles, arm: Arm) -> Iterator[str]:
    if (given.qwp_deg is None) == ("qwp" in arm.order):
        yield f"give exactly {' and '.join(f'{kind}_deg' for kind in arm.order)}"
        return
    for kind in arm.order:
        dial_deg, stage = getattr(given, f"{kind}_deg"), getattr(arm, kind).profile()
        if not stage.min_deg <= dial_deg <= stage.max_deg:
            yield (
                f"{kind}_deg = {dial_deg:g} is beyond the stage's travel, "
                f"{stage.min_deg:g}° to {stage.max_deg:g}°"
            )


def _table_at(document: Any, path: tuple[str, ...]) -> dict[str, Any]:
    try:
        for key in path:
            document = fold_keys(document)[key]
        return dict(fold_keys(document)) if isinstance(document, dict) else {}
    except (KeyError, TypeError, ValueError):
        return {}


def _describe(
    error: ValidationError,
    model: type[BaseModel],
    prefix: tuple[str, ...],
    other_keys: Iterable[str] = (),
) -> Iterator[str]:
    for detail in error.errors():
        location, given = detail["loc"], detail["input"]
        key = ".".join(map(str, (*prefix, *location))) or "top level"
        if detail["type"] == "extra_forbidden":
            known = [*_keys_at(model, location[:-1]), *other_keys]
            hint = _suggestion(str(location[-1]), known) or f"Keys here: {', '.join(known)}."
            yield f"{key}: unknown key. {hint}"
        elif detail["type"] == "missing":
            yield f"{key}: not set"
        elif detail["type"] == "model_type":
            yield f"{key}: must be a table of keys, not {given!r:.60}"
        else:
            text = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
            yield f"{key}: {text}" + ("" if isinstance(given, dict) else f" (got {given!r:.60})")


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for key in location:
        if isinstance(key, str) and key in model.model_fields:
            annotation = model.model_fields[key].annotation
            for option in (annotation, *typing.get_args(annotation)):
                if isinstance(option, type) and issubclass(option, BaseModel):
                    model = option
    return list(model.model_fields)


def _suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else ""
