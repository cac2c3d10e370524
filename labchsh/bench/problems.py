"""Every problem of a bench at once, each under its key."""

from collections.abc import Collection, Iterator
from typing import Any

from labchsh.bench.device_keys import Arm, CounterKeys
from labchsh.bench.driver_keys import DriverConfig
from labchsh.bench.messages import KeysError, describe, listing, suggestion
from labchsh.bench.plugins import COUNTERS, STAGES, installed, load_plugin
from labchsh.bench.run_keys import DialAngles
from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.section import fold_keys
from labchsh.bench.withholding import Secrets
from labchsh.errors import InputError

_DEVICES: dict[tuple[str, ...], Any] = {
    **{(arm, dial): Arm.model_fields[dial].annotation for dial in Arm.dial_names() for arm in ARMS},
    ("counter",): CounterKeys,
}


def validated(document: dict[str, Any], source: str = "The bench") -> Bench:
    """The bench that these keys describe, or an InputError that lists all that is wrong."""
    if found := problems_of(document):
        raise InputError(listing(source, found))
    return Bench.model_validate(document)


def problems_of(document: dict[str, Any]) -> list[str]:
    """Each as "dotted.key: what is wrong"."""
    try:
        bench = Bench.model_validate(document)
    except KeysError as error:
        return [*describe(error), *_driver_problems(document)]
    return [*_driver_problems(document)] or [*_joint_problems(bench)]


def require_live(bench: Bench, only: Collection[str] | None = None) -> None:
    """Refuse a bench that serves for dry runs only."""
    if found := live_problems(bench, only):
        raise InputError(
            f"{listing('The bench', found)}\nFill these in, or add --simulate for a dry run."
        )


def live_problems(bench: Bench, only: Collection[str] | None = None) -> list[str]:
    """What keeps these devices, or all, from being connected."""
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
            shown = Secrets(bench.model_dump()).in_text(f"{port} {unit}".strip())
            found += [
                f"{key}: {other} is the same device ({shown})"
                for other, driver, other_unit in sharing
                if driver != device.driver or unit == other_unit
            ][:1]
            sharing.append((key, device.driver, unit))
    return found


def _driver_problems(document: dict[str, Any]) -> Iterator[str]:
    for path, model in _DEVICES.items():
        section = _section_at(document, path)
        driver = section.get("driver")
        own = {key: value for key, value in section.items() if key not in model.model_fields}
        group = COUNTERS if model is CounterKeys else STAGES
        where = ".".join(path)
        if driver is None:
            for key in own:
                hint = suggestion(key, model.model_fields) or "It may need a driver: name one."
                yield f"{where}.{key}: unknown key. {hint}"
        elif not isinstance(driver, str):
            continue
        elif (driver := driver.strip().lower()) not in installed(group):
            known = sorted(installed(group))
            hint = suggestion(driver, known) or f"Installed: {', '.join(known)}."
            yield f"{where}.driver: no driver is named {driver!r}. {hint}"
        else:
            config: type[DriverConfig] = load_plugin(group, driver)
            try:
                config.model_validate(own)
            except KeysError as error:
                yield from describe(error, path, model.model_fields)


def _joint_problems(bench: Bench) -> Iterator[str]:
    """What shows only once every key is valid on its own."""
    yield from _travel_problems(bench)
    yield from _simulation_problems(bench)
    yield from _counter_problems(bench)
    yield from _setting_problems(bench)


def _travel_problems(bench: Bench) -> Iterator[str]:
    for name, plate in bench.plates.items():
        stage = plate.profile()
        # What it takes to reach every polarization, wherever the plate's zero lies.
        last = bench.arms[name.split("_")[0]].order[-1]
        least_deg = 180 if last != "hwp" and name.endswith(last) else 90
        if stage.max_deg - stage.min_deg < least_deg:
            yield (
                f"{name.replace('_', '.')}: travel from {stage.min_deg:g}° to {stage.max_deg:g}° "
                f"is too short; min_deg and max_deg must span {least_deg}° or more"
            )


def _simulation_problems(bench: Bench) -> Iterator[str]:
    for side, arm in bench.arms.items():
        simulated = getattr(bench.simulation, side)
        if simulated.order is not None and sorted(simulated.order) != sorted(arm.order):
            plates = " and ".join(arm.order)
            yield f"simulation.{side}.order: must list the same plates as {side}.order: {plates}"
        if simulated.exchanged_ports and arm.has_polarizer:
            yield f"simulation.{side}.exchanged_ports: a polarizer has only one port"
    try:
        bench.simulation.stage_of(bench.plates)
    except ValueError as error:
        yield str(error)


def _counter_problems(bench: Bench) -> Iterator[str]:
    if bench.has_polarizer and bench.counter.detectors != 2:
        yield (
            "counter.detectors: a polarizer has only one port; write 2, and give the counter one "
            "detector of each arm (behind a beam splitter, the transmitted one)"
        )
    elif config := bench.counter.driver_config():
        detectors = bench.counter.detectors
        if detectors not in config.supported_detectors:
            yield (
                f"counter.detectors: {bench.counter.driver} cannot count {detectors} detectors; "
                + (
                    "a polarizer needs a counter that can"
                    if bench.has_polarizer
                    else f"write {config.supported_detectors[0]}"
                )
            )
        yield from (f"counter.{key}: {text}" for key, text in config.problems(detectors).items())


def _setting_problems(bench: Bench) -> Iterator[str]:
    for name, given in bench.run.settings or ():
        arm = bench.alice if name.startswith("a") else bench.bob
        if isinstance(given, DialAngles):
            yield from (f"run.settings.{name}: {text}" for text in _dial_problems(given, arm))
        elif given in ("R", "L") and arm.order == ["polarizer"]:
            yield (
                f"run.settings.{name}: a polarizer alone cannot select {given}; give a linear "
                "polarization, or add a quarter-wave plate"
            )


def _dial_problems(given: DialAngles, arm: Arm) -> Iterator[str]:
    dials_deg = given.model_dump(exclude_none=True)
    wanted = [f"{dial}_deg" for dial in arm.order]
    if dials_deg.keys() != set(wanted):
        yield f"give exactly {' and '.join(wanted)}"
        return
    for dial, element in arm.elements.items():
        dial_deg, stage = dials_deg[f"{dial}_deg"], element.profile()
        if not stage.min_deg <= dial_deg <= stage.max_deg:
            yield (
                f"{dial}_deg = {dial_deg:g} is beyond the stage's travel, "
                f"{stage.min_deg:g}° to {stage.max_deg:g}°"
            )


def _section_at(document: Any, path: tuple[str, ...]) -> dict[str, Any]:
    try:
        for key in path:
            document = fold_keys(document)[key]
        return dict(fold_keys(document)) if isinstance(document, dict) else {}
    except (KeyError, TypeError, ValueError):
        return {}
