import subprocess
import sys

import pytest
from pydantic import ValidationError

import labchsh
from labchsh.bench.problems import validated
from tests.support.packages import package

MODULE = """
from pydantic import Field
from labchsh.bench.section import Section
from labchsh.strategies.fixed import Fixed

class Schedule(Section):
    decay: float = 0.5

class Walk(Fixed):
    class Keys(Section):
        steps: int = Field(4, ge=1)
        schedule: Schedule = Schedule()

class Needy(Fixed):
    class Keys(Section):
        depth: int
        width: int = 1

class Shadow(Fixed):
    class Keys(Section):
        pairs: int = 1
"""
ENTRY_POINTS = {
    **{name.lower(): f"lab_strategies:{name}" for name in ("Walk", "Needy", "Shadow", "Schedule")},
    "absent": "no_such_module:Search",
}


@pytest.fixture(autouse=True)
def _plugins(tmp_path):
    with package(tmp_path, {"labchsh.strategies": ENTRY_POINTS}, {"lab_strategies": MODULE}):
        yield


def test_a_strategy_gets_its_own_keys_with_their_defaults():
    bench = validated({"run": {"Strategy": "Walk", "Steps": 7, "width": 2}})
    assert bench.run.strategy_keys().model_dump() == {"steps": 7, "schedule": {"decay": 0.5}}
    assert labchsh.run(bench, simulate=True, seed=1).strategy == "walk"


def test_keys_of_a_strategy_that_is_not_chosen_are_checked_but_not_required():
    assert labchsh.Bench(run={"steps": 7, "width": 2}).run.steps == 7
    with pytest.raises(labchsh.InputError, match=r"run\.steps: must be greater"):
        labchsh.Bench(run={"steps": 0})


@pytest.mark.parametrize("make", [validated, lambda keys: labchsh.Bench(**keys)])
def test_every_problem_is_listed_at_once(make):
    run = {"strategy": "needy", "alpha": 2, "step": 1, "steps": 0, "schedule": {"decy": 1}}
    with pytest.raises(labchsh.InputError) as refusal:
        make({"run": run})
    for expected in [
        "run.alpha: must be less",
        "run.depth: not set",
        "run.step: unknown key. Did you mean 'steps'?",
        "run.steps: must be greater",
        "run.schedule.decy: unknown key. Did you mean 'decay'?",
    ]:
        assert expected in str(refusal.value)


def test_assignments_are_checked_and_a_refused_one_changes_nothing():
    bench = labchsh.Bench()
    bench.run.steps = 3
    before = bench.model_dump(exclude_unset=True), bench.model_dump()
    for key, value in [("steps", 0), ("stepz", 1), ("strategy", "needy")]:
        with pytest.raises(ValidationError):
            setattr(bench.run, key, value)
        assert (bench.model_dump(exclude_unset=True), bench.model_dump()) == before
    bench.run.depth = 2
    bench.run.strategy = "needy"
    assert (bench.run.strategy_keys().depth, bench.run.steps) == (2, 3)


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        ("shadow", r"declares pairs, which \[run\] already has"),
        ("schedule", "is not a strategy"),
        ("absent", "cannot be loaded"),
        ("wlak", r"Did you mean 'walk'\? Installed: absent, auto"),
    ],
)
def test_an_unusable_strategy_is_explained(strategy, message):
    with pytest.raises(labchsh.InputError, match=message):
        validated({"run": {"strategy": strategy}})


def test_strategies_are_imported_only_when_a_key_may_be_theirs():
    validated({"run": {"strategy": "guided"}})
    assert "lab_strategies" not in sys.modules
    script = """
import sys
from labchsh.bench.problems import validated
from tests.support.packages import package
validated({"run": {"strategy": "guided", "pairs": 3}})
print([name for name in sys.modules if name.startswith("labchsh.strategies")])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
