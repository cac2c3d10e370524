"""Connect to a bench's devices and ask who they are. Nothing moves."""

import functools
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from labchsh.bench.drivers import StageProfile
from labchsh.bench.problems import live_problems
from labchsh.bench.schema import Bench
from labchsh.errors import InputError, LabchshError, StoppedError
from labchsh.hardware.protocols import Device, DriverContext


@dataclass
class Finding:
    key: str
    """The device's table in the bench file, such as "alice.qwp"."""
    driver: str | None
    identity: Mapping[str, str | None] | None = None
    bench_problems: list[str] = field(default_factory=list)
    fault: str | None = None


def inspect_bench(bench: Bench, context: DriverContext) -> list[Finding]:
    """One finding per device. One that the bench describes wrongly is not contacted."""
    problems, profiles, findings = live_problems(bench), bench.profiles(), []
    with ExitStack() as connections:
        for name, driver, connect in _connectors(bench, context):
            key = name.replace("_", ".")
            own = [line for line in problems if line.startswith((f"{key}.", f"{key}:"))]
            findings.append(finding := Finding(key, driver, bench_problems=own))
            if own or connect is None:
                continue
            try:
                device = connect()
                connections.callback(_close, device)
                finding.identity = dict(device.get_idn())
                finding.bench_problems += _travel_problems(key, device, profiles.get(name))
            except StoppedError:
                raise
            except InputError as error:
                finding.bench_problems.append(f"{key}: {error}")
            except LabchshError as error:
                finding.fault = str(error)
            except Exception as error:  # a plug-in's, which must not hide the other findings
                finding.fault = (
                    f"{name}: the {driver} driver failed with {error!r}. Check its keys."
                )
    return findings


def _connectors(
    bench: Bench, context: DriverContext
) -> list[tuple[str, str | None, Callable[[], Device] | None]]:
    found: list[tuple[str, str | None, Callable[[], Device] | None]] = []
    for name, plate in bench.plates.items():
        stage = plate.driver_config()
        found.append(
            (name, plate.driver, functools.partial(stage.connect, name, context) if stage else None)
        )
    keys, connect = bench.counter, None
    if counter := keys.driver_config():
        connect = functools.partial(counter.connect, "counter", context, keys.detectors)
    return [*found, ("counter", keys.driver, connect)]


def _travel_problems(key: str, device: Device, profile: StageProfile | None) -> list[str]:
    """Some controllers know their stage's limits; a plan must stay within them."""
    travel_deg = getattr(device, "travel_deg", None)
    if profile is None or travel_deg is None:
        return []
    low, high = travel_deg
    if low <= profile.min_deg and profile.max_deg <= high:
        return []
    return [
        f"{key}: the stage travels from {low:g}° to {high:g}°, but a run would use "
        f"{profile.min_deg:g}° to {profile.max_deg:g}°; set min_deg and max_deg"
    ]


def _close(device: Device) -> None:
    with suppress(Exception):
        device.close()
