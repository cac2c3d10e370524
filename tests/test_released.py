"""Nothing that was released is lost. released.txt has one fact a line."""

import argparse
import contextlib
import csv
import importlib
import inspect
import itertools
import json
import math
import re
import sqlite3
import typing
from importlib.metadata import entry_points
from pathlib import Path

import pytest
from pydantic import BaseModel

import labchsh
import labchsh.plugin
from labchsh.ui.cli import build_parser

RELEASED = Path(__file__).with_name("released.txt")
DRIVER_CLASSES = [
    *("elliptec.Ell14", "apt.AptStage", "esp.EspAxis", "smc100.Smc100", "manual.ManualStage"),
    *("tdc1.Tdc1", "de2.De2", "abacus.Abacus", "cc1.Cc1", "swabian.TimeTagger", "scpi.ScpiCounter"),
]
JSON_COMMANDS = [
    "run cspsa.toml --simulate --seed 1",
    "run guided.toml --simulate --seed 1",
    "run tomography.toml --simulate --seed 1",
    "show 1",
    "runs",
    "calibrate cspsa.toml --simulate --seed 1 --arm bob --precision 1",
    "calibrate --sweep sweep.csv",
    "analyze chsh.csv",
    "analyze tomography.csv",
    "monitor cspsa.toml --simulate --seed 1 --readings 2",
    "move cspsa.toml alice H bob D --simulate",
    "check cspsa.toml",
    "study --count 2 --trajectories 2 --iterations 3 --seed 1 --workers 1",
    "plan cspsa.toml --strategy cspsa --pairs 100 --runs 2 --seed 1 --workers 1",
]


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        fact = f"{name}({parameter.name})"
        yield fact if parameter.kind == parameter.KEYWORD_ONLY else f"{fact} in place {place}"
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield fact
        if isinstance(parameter.default, bool | int | float | str | tuple | None):
            yield f"{fact} = {parameter.default!r}"


def python_facts(cli):
    for module in (labchsh, labchsh.plugin):
        for short in module.__all__:
            name, thing = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isfunction(thing) or hasattr(thing, "__dataclass_fields__"):
                yield from parameters(name, thing)
            if inspect.isclass(thing):
                members = {*dir(thing), *getattr(thing, "model_fields", ())} - {*dir(BaseModel)}
                members -= {*dir(Exception)}
                yield from (f"{name}.{member}" for member in members if member[0] != "_")


def driver_facts(cli):
    for name in DRIVER_CLASSES:
        module, short = f"labchsh_drivers.{name}".rsplit(".", 1)
        driver = getattr(importlib.import_module(module), short)
        yield from parameters(f"{module}.{short}", driver.__init__)


def sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for part in typing.get_args(annotation) for section in sections_in(part)]


def keys(prefix, model):
    for key, field in model.model_fields.items():
        yield f"{prefix}{key}"
        default = field.get_default(call_default_factory=True)
        if not (field.is_required() or isinstance(default, BaseModel)):
            yield f"{prefix}{key} = {json.dumps(default)}"
        for section in sections_in(field.annotation):
            yield from keys(f"{prefix}{key}.", section)


def bench_facts(cli):
    yield from keys("", labchsh.Bench)
    for point in entry_points(group="labchsh.strategies"):
        yield from keys("run.", point.load().Keys)
    for group in ("stages", "counters"):
        for point in entry_points(group=f"labchsh.{group}"):
            yield from keys(f"{group} {point.name}: ", point.load())


def command_facts(cli):
    top = build_parser()
    (commands,) = (a for a in top._actions if isinstance(a, argparse._SubParsersAction))
    yield from (f"labchsh {flag}" for action in top._actions for flag in action.option_strings)
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                fact = f"labchsh {command} {flag}"
                yield fact
                if not action.required and action.default != argparse.SUPPRESS:
                    yield f"{fact} = {json.dumps(action.default, default=Path.as_posix)}"
                yield from (f"{fact} takes {choice}" for choice in action.choices or ["any"])


def json_keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from json_keys(prefix, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}{key}"
            yield from json_keys(f"{prefix}{key}.", item)


def write_inputs():
    for strategy in ("cspsa", "guided", "tomography"):
        text = f"[run]\nstrategy = '{strategy}'\niterations = 2\nmax_acquisitions = 40\n"
        Path(f"{strategy}.toml").write_text(text)
    rows = [f"{x},{round(1e4 * math.cos(math.radians(2 * x)) ** 2)}" for x in range(0, 90, 5)]
    Path("sweep.csv").write_text("\n".join(["hwp,counts", *rows]))
    angles = itertools.product((0, 45, 90, 135), (22.5, 67.5, 112.5, 157.5))
    rows = [f"{a},{b},{round(900 * math.cos(math.radians(a - b)) ** 2)}" for a, b in angles]
    Path("chsh.csv").write_text("\n".join(["alice,bob,counts", *rows]))
    rows = [f"{a},{b},{100 + n}" for n, (a, b) in enumerate(itertools.product("HVDARL", repeat=2))]
    Path("tomography.csv").write_text("\n".join(["alice,bob,counts", *rows]))


def json_facts(cli):
    write_inputs()
    for command in JSON_COMMANDS:
        words = command.split()
        document = json.loads(cli(*words, "--json").out)
        yield from json_keys(f"{' '.join(words[:2])}: ", document)


def column_facts(cli):
    write_inputs()
    cli("run", "cspsa.toml", "--simulate")
    cli("calibrate", "cspsa.toml", "--simulate", "--arm", "bob", "--precision", 1)
    with contextlib.closing(sqlite3.connect("labchsh.db")) as log:
        tables = log.execute("SELECT result_table_name FROM runs ORDER BY run_id").fetchall()
        for kind, (table,) in zip(
            ("run", "calibration", "metadata"), [*tables, ("runs",)], strict=True
        ):
            for column, *_ in log.execute(f'SELECT * FROM "{table}"').description:
                if kind != "metadata" or column.startswith("labchsh"):
                    yield f"{kind}: {column}"
    cli("export", 1)
    with Path("labchsh-run1.csv").open(encoding="utf-8-sig") as file:
        yield from (f"csv: {column}" for column in next(csv.reader(file)))
    yield from (f"attribute: {name}" for name in labchsh.load_run(1, database="labchsh.db").attrs)


def exit_code_facts(cli):
    for name in labchsh.__all__:
        if name.endswith("Error"):
            yield f"{name} {getattr(labchsh, name).exit_code}"
    Path("dark.toml").write_text("simulation.pair_rate_hz = 0")
    for command in ("init", "init --no-such-flag", "run absent.toml", "run dark.toml --simulate"):
        yield f"labchsh {command} {cli(*command.split()).code}"


FACTS = {
    "python": python_facts,
    "drivers": driver_facts,
    "bench": bench_facts,
    "commands": command_facts,
    "json": json_facts,
    "columns": column_facts,
    "exit codes": exit_code_facts,
}


@pytest.mark.parametrize("part", FACTS)
def test_all_that_was_released_is_still_there(cli, part):
    released = RELEASED.read_text("utf-8").split(f"[{part}]\n")[1].split("\n\n")[0].splitlines()
    now = set(FACTS[part](cli))
    # A flag that takes any value takes those of its old list.
    lost = [fact for fact in released if not now & {fact, re.sub(" takes .*", " takes any", fact)}]
    assert released
    assert lost == []
