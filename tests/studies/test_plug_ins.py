"""An installed strategy works in studies and plans, with its own keys."""

import json
from pathlib import Path

import pytest

from labchsh.bench.plugins import installed
from labchsh.bench.problems import validated
from labchsh.bench.run_keys import RunKeys
from labchsh.bench.schema import Bench
from labchsh.studies import dry_runs
from labchsh.studies.design import Study
from labchsh.studies.plan import trials
from labchsh.studies.state_sets import parse_state_set

TINY = ("--trajectories", 2, "--iterations", 2, "--seed", 1, "--json")
QUICK = ("--pairs", 50, "--runs", 1, "--seed", 1, "--json")
BENCH = """
[run]
iterations = 1
knob = 7.0
zero_uncertainty_deg = 2.0
stop_shortfall = 0.5
gains = {a = 0.5}
"""


@pytest.fixture(autouse=True)
def tuned(tmp_path, monkeypatch):
    """Installs the strategy `tuned`, and writes a bench with its key."""
    (record := tmp_path / "site" / "tuned-1.0.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: tuned\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "[labchsh.strategies]\ntuned = tests.studies.support:Tuned\n"
    )
    (tmp_path / "bench.toml").write_text(BENCH)
    monkeypatch.syspath_prepend(record.parent)
    installed.cache_clear()
    yield
    installed.cache_clear()


@pytest.fixture(autouse=True)
def run_takes_extra_keys():
    def set_extra(policy):
        RunKeys.model_config["extra"] = policy
        RunKeys.model_rebuild(force=True)
        Bench.model_rebuild(force=True)

    before = RunKeys.model_config["extra"]
    set_extra("allow")
    yield
    set_extra(before)


def keys_of_dry_runs(module, monkeypatch):
    seen, dry_run = [], module.dry_run

    def watched(bench, *arguments, **keywords):
        seen.append(bench.run)
        return dry_run(bench, *arguments, **keywords)

    monkeypatch.setattr(module, "dry_run", watched)
    return seen


def test_a_study_gives_the_benchs_keys_to_its_dry_runs(cli, monkeypatch):
    seen = keys_of_dry_runs(dry_runs, monkeypatch)
    outcome = cli("study", "--states", "bench.toml", "--strategy", "Tuned", *TINY, "--workers", 1)
    assert json.loads(outcome.out)["strategy"] == "tuned"
    assert len(seen) == 2
    for run in seen:
        assert (run.strategy, run.iterations, run.strategy_keys().knob) == ("tuned", 2, 7)
        assert (run.zero_uncertainty_deg, run.stop_shortfall, run.gains.a) == (2, 0.5, 0.5)


def test_a_plan_keeps_the_benchs_keys(cli, monkeypatch):
    seen = keys_of_dry_runs(trials, monkeypatch)
    outcome = cli("plan", "bench.toml", "--strategy", "tuned", "fixed", *QUICK, "--workers", 1)
    compared = json.loads(outcome.out)["compared"]
    assert [each["strategy"] for each in compared] == ["cspsa", "tuned", "fixed"]
    assert {run.strategy_keys().knob for run in seen if run.strategy == "tuned"} == {7}
    assert {(run.zero_uncertainty_deg, run.stop_shortfall) for run in seen} == {(2, 0.5)}


def test_workers_find_the_plug_in_too(cli):
    study = ("study", "--states", "bench.toml", "--strategy", "tuned", *TINY, "--workers")
    shared = cli(*study, 2)
    assert (shared.code, shared.out) == (0, cli(*study, 1).out)


@pytest.mark.parametrize("key", ["knob", "zero_uncertainty_deg", "stop_shortfall"])
def test_a_strategys_key_is_part_of_the_fingerprint(key):
    def fingerprint(value):
        states = parse_state_set(validated({"run": {key: value}}))
        return Study(states, 1, 1, 1, 1, seed=1, strategy="tuned").fingerprint()

    assert fingerprint(0.5) == fingerprint(0.5) != fingerprint(0.25)


@pytest.mark.parametrize("command", [("study",), ("plan", "bench.toml")])
def test_an_unknown_strategy_is_refused_with_those_installed(cli, command):
    outcome = cli(*command, "--strategy", "absent")
    assert outcome.code == 2
    for name in ("'absent'", "cspsa", "fixed", "guided", "tomography", "tuned"):
        assert name in outcome.err
    assert not list(Path().glob("*.npz"))
