"""Whole commands with a lab's own functions."""

import functools
import json
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import labchsh
from labchsh.bench.templates import templates
from labchsh.log.reader import read_run
from labchsh.plugin import mark_as_simulated
from tests.support.observers import ctrl_c_after
from tests.support.packages import example

QUICK = {
    "strategy": "fixed",
    "settings": {"a": 0, "a_prime": 45, "b": 22.5, "b_prime": -22.5},
    "verify_pairs": 2000,
    "verify_rounds": 1,
    "retries": 0,
}


class Table:
    """The state phi+ behind two polarizers."""

    def __init__(self):
        self.dials_deg, self._rng = {1: 0.0, 2: 0.0}, np.random.default_rng(1)

    def turn(self, angle_deg, motor):
        self.dials_deg[motor] = angle_deg

    def count(self, gate_s):
        mark_as_simulated()
        both = np.cos(np.radians(self.dials_deg[1] - self.dials_deg[2])) ** 2 / 2
        pairs, alice, bob = self._rng.poisson(np.array([both, 5 - both, 5 - both]) * 1e4 * gate_s)
        return alice + pairs, bob + pairs, pairs


def template(cli, name="own-functions"):
    """In a folder of its own, with stand-ins that do not wait."""
    Path("lab").mkdir()
    assert cli("init", name, "--output", "lab/bench.toml").code == 0
    file = Path("lab/mylab.py")
    file.write_text(file.read_text("utf-8").replace("time.sleep(gate_s)", "pass"), "utf-8")
    return labchsh.load_bench("lab/bench.toml", {"run": QUICK})


def test_the_manuals_example_is_ten_lines_and_verifies_a_violation(cli, lab, monkeypatch):
    source, table, replies = example("how-to/own-functions.md", "# mylab.py"), Table(), []
    assert len(source.splitlines()[1:]) == 10

    def write(line):
        command, *numbers = line.decode().split()
        if command == "MOVE":
            table.turn(float(numbers[1]), int(numbers[0]))
        answer = numbers[1:] or table.count(float(numbers[0]))
        replies.append(f"{' '.join(map(str, answer))}\r\n".encode())

    box = SimpleNamespace(write=write, readline=replies.pop)
    monkeypatch.setattr("serial.Serial", lambda *_, **__: box)
    lab(source)
    lab(example("how-to/own-functions.md", "# bench.toml"), "own.toml")
    bench = labchsh.load_bench("own.toml", {"run": QUICK})
    result = labchsh.run(bench, database="runs.db")
    assert result.verification.violated


@pytest.mark.parametrize("name", ["own-functions", "own-tags"])
def test_a_template_runs_and_resumes_from_any_folder_and_is_marked(cli, monkeypatch, name):
    bench, database = template(cli, name), Path("runs.db").absolute()
    with pytest.raises(labchsh.StoppedError):
        labchsh.run(bench, database=database, observers=[ctrl_c_after(3)])
    del sys.modules["mylab"]
    monkeypatch.chdir(Path().absolute().parent)
    result = labchsh.resume(database=database, stored_bench=name == "own-tags")
    assert (result.verification.violated, result.emulated) == (True, True)


def test_only_a_live_command_imports_the_file_and_a_failed_import_is_not_repeated(cli, lab):
    template(cli)
    probe = lab("import probe\nprobe.notes.append(1)\nraise OSError('no box')", "lab/mylab.py")
    dry = ["lab/bench.toml", "--set", "run.iterations=1"]
    for command in (
        ["run", *dry, "--simulate"],
        ["show"],
        ["move", *dry, "bob", "H", "--simulate"],
    ):
        assert cli(*command).code in (0, 1)
    assert probe.notes == []
    outcome = cli("run", "lab/bench.toml")
    assert (outcome.code, probe.notes) == (3, [1])
    assert "mylab.py, line 3: no box" in outcome.err
    assert "Traceback" not in outcome.err


def test_a_notebooks_functions_are_stored_by_name_and_given_again_to_resume(monkeypatch):
    def bench_for(table):
        bench = labchsh.load_bench(
            templates()["own-functions"], {"run": QUICK, "counter.count": table.count}
        )
        bench.alice.polarizer.move = lambda angle_deg, motor: table.turn(angle_deg, 1)
        bench.bob.polarizer.move = functools.partial(table.turn)
        return bench

    with pytest.raises(labchsh.StoppedError):
        labchsh.run(bench_for(Table()), database="runs.db", observers=[ctrl_c_after(3)])
    stored = json.loads(read_run("runs.db", 1).header.model_dump_json())["bench"]
    assert "test_runs:Table.count @" in stored["counter"]["count"]
    with pytest.raises(labchsh.StoppedError):  # the same session knows them
        labchsh.resume(database="runs.db", observers=[ctrl_c_after(6)])
    monkeypatch.setattr("labchsh.bench.function_names._functions", {})
    with pytest.raises(labchsh.InputError, match=r"Table.count .* another Python session"):
        labchsh.resume(database="runs.db")
    assert labchsh.resume(database="runs.db", bench=bench_for(Table())).verification.violated


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT for one process")
def test_ctrl_c_ends_the_process_while_a_function_hangs(cli, lab):
    template(cli)
    lab(
        "import time\ndef turn(angle, motor): print('in', flush=True); time.sleep(999)",
        "lab/mylab.py",
    )
    command = [sys.executable, "-m", "labchsh", "move", "lab/bench.toml", "bob", "D"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline() == "in\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
        assert "may still be moving" in process.stderr.read()


def test_a_library_that_writes_past_python_does_not_spoil_the_json(lab, cli):
    assert cli("init", "own-functions").code == 0
    lab(Path("mylab.py").read_text("utf-8") + "import os; os.write(1, b'Vendor library 1.0')\n")
    command = [sys.executable, "-m", "labchsh", "check", "bench.toml", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert json.loads(done.stdout)
    assert "Vendor library" in done.stderr


@pytest.mark.parametrize("where", ["on import", "in a function"])
def test_a_lab_that_changes_the_working_folder_keeps_its_own_and_leaves_ours(cli, lab, where):
    template(cli)
    home, source = Path.cwd(), Path("lab/mylab.py").read_text("utf-8")
    Path("vendor").mkdir()
    moving = f"os.chdir({str(home / 'vendor')!r})"
    probe = lab(
        f"{source}\nimport os, probe\nplain = turn\n{moving * (where == 'on import')}\n"
        f"def turn(angle_deg, motor):\n    {moving * (where != 'on import')}\n"
        "    probe.notes.append(os.getcwd())\n    return plain(angle_deg, motor)\n",
        "lab/mylab.py",
    )
    assert cli("check", "lab/bench.toml", "--wire-log", "wire.txt").code == 0
    assert Path.cwd() == home
    bench = labchsh.load_bench("lab/bench.toml", {"run": QUICK})
    labchsh.run(bench, database="runs.db", wire_log="wire.txt")
    assert (Path.cwd(), [*(home / "vendor").iterdir()]) == (home, [])
    assert {*map(Path, probe.notes)} == {home / "vendor"}


def test_a_labs_thread_does_not_keep_a_command_from_ending_and_its_clean_up_still_runs(cli, lab):
    template(cli)
    lab(
        Path("lab/mylab.py").read_text("utf-8")
        + "import atexit, threading\natexit.register(print, 'shutter closed')\n"
        "threading.Thread(target=threading.Event().wait, name='poller', daemon=False).start()\n",
        "lab/mylab.py",
    )
    command = [sys.executable, "-m", "labchsh", "check", "lab/bench.toml"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert done.returncode == 0
    assert "devices answer" in done.stdout
    assert done.stdout.count("shutter closed") == 1
    assert "poller" in done.stderr
