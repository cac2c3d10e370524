import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import labchsh
from tests.support.benches import bench
from tests.support.observers import stopped_run

CONTRACT = {
    "search": {"iterations", "acquisitions", "pairs", "elapsed_s", "motion_s"},
    "verification": {"s", "s_error", "s_lower", "p_value", "violated", "pairs"},
    "truth": {"s", "s_max"},
    "settings": {"a", "a_prime", "b", "b_prime"},
}


@pytest.fixture
def short(cli):
    Path("bench.toml").write_text("[run]\niterations = 2\n[simulation]\nstate = {werner = 0.3}")
    return cli


def test_json_is_the_contract_and_the_same_everywhere(short):
    printed = json.loads(short("run", "bench.toml", "--simulate", "--seed", 7, "--json").out)
    assert printed.items() >= {"run_id": 1, "status": "completed", "simulated": True}.items()
    assert all(keys <= set(printed[table]) for table, keys in CONTRACT.items())
    assert json.loads(short("show", 1, "--json").out) == printed
    assert json.loads(short("runs", "--json").out) == [printed]
    from_python = labchsh.run(labchsh.load_bench("bench.toml"), simulate=True, seed=7)
    assert from_python.model_dump(mode="json")["verification"] == printed["verification"]


def test_no_violation_is_a_success_marked_as_simulated_that_claims_nothing(short):
    outcome = short("run", "bench.toml", "--simulate", "--note", "red\x1b[31m")
    assert outcome.code == 0
    for text in (outcome.out, short("show", 1).out):
        assert "SIMULATED" in text
        assert "NO VIOLATION FOUND" in text
        assert "does not show that the state is separable" in text
        assert "\x1b" not in text
    assert "SIMULATED" in short("runs").out


def test_the_stored_bench_file_comes_back(short):
    short("run", "bench.toml", "--simulate")
    assert short("show", 1, "--bench").out == Path("bench.toml").read_text()


def test_demo_verifies_the_measured_state_and_writes_a_report(cli):
    outcome = cli("demo", "--seed", 1)
    assert outcome.code == 0
    assert "VIOLATED" in outcome.out
    assert "Lynn Quantum Optics" in outcome.out
    assert "SIMULATED" in Path("labchsh-demo/demo-run1.html").read_text("utf-8")


def test_init_writes_a_bench_and_never_replaces_one_unasked(cli):
    assert cli("init").code == 0
    assert labchsh.load_bench("bench.toml").run.iterations == 75
    Path("bench.toml").write_text("# mine")
    assert cli("init", "demo").code == 2
    assert Path("bench.toml").read_text() == "# mine"
    assert "elliptec-tdc1" in cli("init", "no-such").err


def test_resume_finishes_a_stopped_run(cli):
    stopped_run(bench(iterations=2), Path("my runs.db"), 5)
    assert "labchsh resume 1 --db" in cli("show", 1, "--db", "my runs.db").out
    result = json.loads(cli("resume", 1, "--db", "my runs.db", "--json").out)
    assert (result["status"], result["search"]["acquisitions"]) == ("completed", 16)


def test_a_failed_run_prints_its_json_and_the_way_on(cli):
    Path("dark.toml").write_text("simulation.pair_rate_hz = 0")
    outcome = cli("run", "dark.toml", "--simulate", "--json")
    assert (outcome.code, json.loads(outcome.out)["status"]) == (3, "failed")
    assert outcome.err.endswith("labchsh resume 1\n")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("run absent.toml", 2, "does not exist"),
        ("run .", 2, "is a folder"),
        ("run bench.toml", 2, "add --simulate"),
        ("run bench.toml --simulate --seed -1", 2, "whole number"),
        ("run bench.toml --simulate --db .", 2, "is a folder"),
        ("run bench.toml --simulate --db bench.toml", 3, "not a database"),
        ("runs --db absent.db", 2, "no run log"),
        ("show 99999999999999999999", 2, "the latest is 1"),
        ("resume 1", 2, "is completed"),
        ("export 1 -o bench.toml", 2, "Cannot tell the format"),
        ("export 1 -o bench.toml --format csv", 2, "--force"),
        ("export 1 -o labchsh.db --format csv --force", 2, "the log itself"),
        ("export 1 -o absent/run.csv", 3, "Cannot write"),
        ("export 1 -o absent/run.nc", 3, "Cannot write"),
    ],
)
def test_bad_input_gets_a_message_and_its_exit_code(short, arguments, code, message):
    short("run", "bench.toml", "--simulate")
    outcome = short(*arguments.split())
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err
    assert not Path("absent.db").exists()


def test_a_closed_pipe_does_not_turn_a_failure_into_a_success(cli):
    Path("dark.toml").write_text("simulation.pair_rate_hz = 0")
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "labchsh", "run", "dark.toml", "--simulate", "--json"]
    with os.fdopen(writing, "wb") as closed:
        assert subprocess.call(command, stdout=closed, stderr=closed) == 3


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_to_a_full_disk_gets_a_message(short):
    short("run", "bench.toml", "--simulate")
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "labchsh", "show", "1"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)


def test_help_imports_nothing_slow():
    script = """
import contextlib, sys
from labchsh.ui.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
print(sorted({"numpy", "pydantic", "qcodes", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")


def test_output_survives_a_windows_code_page(short, monkeypatch):
    short("run", "bench.toml", "--simulate", "--note", "ψ⁻")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    shown = subprocess.check_output([sys.executable, "-m", "labchsh", "show", "1"])
    assert "Note: ??" in shown.decode("cp1252")
