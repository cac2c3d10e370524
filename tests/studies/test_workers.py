"""Chunks give the same numbers wherever they run, and survive whatever ends the run."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from labchsh.errors import InputError
from labchsh.studies import computing as running
from labchsh.studies import design
from labchsh.studies.computing import Computers
from labchsh.studies.state_sets import parse_state_set
from tests.conftest import unavailable

STUDY = ("study", "--count", 7, "--trajectories", 30, "--iterations", 20, "--seed", 5, "--json")
CHUNKS = 14

# Saves after every chunk, so that the test need not wait for the first checkpoint.
LONG_STUDY = """
import signal, sys
from labchsh.studies import computing as running
from labchsh.ui.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
running.SAVE_INTERVAL_S = 0
sys.exit(main("study --trajectories 1e6 --iterations 5 --seed 5 --workers 2".split()))
"""


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(design, "_BATCH_ROWS", 16)


@pytest.fixture
def undisturbed(cli):
    outcome = cli(*STUDY, "--workers", 1)
    assert len(json.loads(outcome.out)["mean"]) == 21
    return outcome.out


@pytest.fixture
def watched(monkeypatch):
    """Lists the chunks that are computed, and presses Ctrl+C during the sixth."""
    numbers, run_chunk = [], running.run_chunk

    def run(chunk):
        numbers.append(chunk.number)
        if len(numbers) == 6:
            raise KeyboardInterrupt
        return run_chunk(chunk)

    monkeypatch.setattr(running, "run_chunk", run)
    return numbers


def checkpoints(folder=Path()):
    return list(folder.glob("labchsh-study-*.npz"))


def wait_until(condition):
    deadline_s = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def test_the_number_of_workers_changes_no_digit(cli, undisturbed):
    assert cli(*STUDY, "--workers", 3).out == undisturbed
    assert not multiprocessing.active_children()


def test_the_order_of_chunks_changes_no_digit(cli, undisturbed, monkeypatch):
    def backwards(_, function, tasks, small):
        return ((task, function(task)) for task in reversed(list(tasks)))

    monkeypatch.setattr(Computers, "run", backwards)
    assert cli(*STUDY).out == undisturbed


@pytest.mark.parametrize(("count", "trajectories"), [(1, 1), (50, 1), (1, 50), (7, 16), (9, 5)])
def test_chunks_cover_each_trajectory_once(count, trajectories):
    study = design.Study(parse_state_set("haar"), count, trajectories, 1, 1, seed=1)
    covered = [0] * count
    chunks = [study.chunk(0, number) for number in range(study.chunk_count)]
    for chunk in chunks:
        for state, rows in enumerate(chunk.trajectories, chunk.first_state):
            covered[state] += rows
    assert covered == [trajectories] * count
    assert len({chunk.rng().random() for chunk in chunks}) == len(chunks)


def test_a_stopped_study_goes_on_where_it_was(cli, undisturbed, watched):
    stopped = cli(*STUDY)
    assert (stopped.code, stopped.out) == (130, "")
    assert f"5 of {CHUNKS} chunks are kept" in stopped.err
    assert "--seed 5" in stopped.err
    assert cli(*STUDY).out == undisturbed
    assert watched == [*range(6), *range(5, CHUNKS)]
    assert not checkpoints()


@pytest.mark.parametrize("change", [("--pairs", 101), ("--states", "concurrence:1"), ("--seed", 6)])
def test_another_study_does_not_take_the_kept_chunks(cli, watched, change):
    cli(*STUDY)
    assert cli(*STUDY, *change).code == 0
    assert watched[6:] == list(range(CHUNKS))
    assert len(checkpoints()) == 1


def test_a_damaged_checkpoint_is_named_and_left_alone(cli, watched):
    cli(*STUDY)
    (path,) = checkpoints()
    path.write_bytes(path.read_bytes()[:2000])
    outcome = cli(*STUDY)
    assert (outcome.code, path.stat().st_size) == (2, 2000)
    assert path.name in outcome.err


def test_a_full_disk_warns_once_and_the_study_goes_on(cli, undisturbed, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(running, "SAVE_INTERVAL_S", 0)
    monkeypatch.setattr(os, "fsync", full)
    outcome = cli(*STUDY)
    assert (outcome.out, outcome.err.count("No space left")) == (undisturbed, 1)
    assert not list(Path().iterdir())


def test_an_error_in_a_worker_reaches_the_caller():
    with pytest.raises(InputError, match="Did you mean haar"):
        list(Computers(workers=2).run(parse_state_set, ["har", "har"]))
    assert not multiprocessing.active_children()


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("event", "code", "message"),
    [("ctrl+c", 130, "chunks are kept"), ("worker dies", 3, "chunks are kept"), ("killed", -9, "")],
)
def test_no_worker_outlives_a_study_and_its_chunks_remain(tmp_path, event, code, message):
    study = subprocess.Popen(
        [sys.executable, "-c", LONG_STUDY],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        wait_until(lambda: checkpoints(tmp_path))
        children = psutil.Process(study.pid).children()
        workers = [child for child in children if "popen_loky" in " ".join(child.cmdline())]
        assert len(workers) == 2
        if event == "ctrl+c":
            os.killpg(study.pid, signal.SIGINT)
        else:
            (study if event == "killed" else workers[0]).kill()
        # The workers hold this pipe too, so it ends only when they have.
        errors = study.communicate(timeout=90)[1]
    finally:
        study.kill()
    assert (study.returncode, len(checkpoints(tmp_path))) == (code, 1)
    assert message in errors
    assert "Traceback" not in errors


def test_a_dask_cluster_gives_the_same_digits_though_a_worker_is_killed(
    cli, undisturbed, monkeypatch, tmp_path
):
    try:
        from distributed import LocalCluster
    except ImportError:
        unavailable("Dask is not installed")
    add = running.Progress.add
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
        silence_logs=50,
    ) as cluster:
        victim = psutil.Process(cluster.workers[0].pid)

        def add_and_kill(progress, chunk, sums):
            add(progress, chunk, sums)
            if progress.done.sum() == 2:
                victim.kill()

        monkeypatch.setattr(running.Progress, "add", add_and_kill)
        outcome = cli(*STUDY, "--scheduler", cluster.scheduler_address)
        wait_until(lambda: not victim.is_running())
    assert (outcome.code, outcome.out) == (0, undisturbed)
