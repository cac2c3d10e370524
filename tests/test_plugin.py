"""The strategy and the observer of docs/plugins.md as they stand, in a package of their own."""

import json
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import labchsh
from labchsh import plugin
from tests.support.benches import bench
from tests.support.observers import stopped_run, substance
from tests.support.packages import DOCS, example, package

PAGE = "plugins.md"


@pytest.fixture(autouse=True)
def _installed(tmp_path):
    settings = tomllib.loads(example(PAGE, "[project]"))
    names = settings["tool"]["setuptools"]["py-modules"]
    modules = {name: example(PAGE, f"# {name}.py") for name in names}
    with package(tmp_path / "site", settings["project"]["entry-points"], modules):
        yield


def test_the_strategy_works_in_a_run_a_study_and_a_plan(cli):
    init, *commands = (shlex.split(line)[1:] for line in example(PAGE, "labchsh init").splitlines())
    assert cli(*init).code == 0
    run, study, plan = (json.loads(cli(*each, "--json", "--seed", 1).out) for each in commands)
    assert (run["strategy"], run["search"]["iterations"]) == ("seesaw", 6)
    assert run["verification"]["violated"]
    assert run["truth"]["s"] > run["truth"]["s_max"] - 0.1
    assert study["mean"][-1] > study["s_max"]["mean"] - 0.1
    assert [each["violations"] for each in plan["compared"] if each["strategy"] == "seesaw"] == [1]
    assert cli("report").code == 0


def test_the_strategy_resumes_exactly(tmp_path):
    keys, database = bench("lynn", strategy="seesaw"), tmp_path / "runs.db"
    labchsh.run(keys, simulate=True, seed=1, database=database)
    stopped_run(keys, database, 15)
    labchsh.resume(database=database)
    assert substance(database, 2) == substance(database, 1)


def test_the_observer_keeps_its_diary(cli):
    cli("init")
    Path("try_it.py").write_text(example(PAGE, "# try_it.py"), "utf-8")
    runpy.run_path("try_it.py")
    first, *iterations, last = Path("diary.txt").read_text("utf-8").splitlines()
    result = labchsh.load_result(database="runs.db")
    assert first.startswith("Run 1 with seesaw. SIMULATED")
    assert len(iterations) == 5
    assert iterations[-1].endswith(f"{result.search.pairs} pairs: a is at {result.settings['a']}")
    assert last == f"Verified S = {result.verification.s:.3f}"


def test_the_manual_names_all_that_is_exported():
    text = "".join((DOCS / page).read_text("utf-8") for page in (PAGE, "adding-a-driver.md"))
    assert [name for name in plugin.__all__ if not re.search(rf"`{name}\b", text)] == []
