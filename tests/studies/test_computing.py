"""Chunks give the same numbers in any order, and a stopped study goes on from its checkpoint."""

import os
from pathlib import Path

import pytest

from labchsh.errors import StoppedError, StorageError
from labchsh.studies import computing, design
from labchsh.studies.computing import Computers
from labchsh.studies.state_sets import parse_state_set
from labchsh.studies.studying import study
from tests.studies.support import CHUNKS, STUDY, checkpoints

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def watched(monkeypatch):
    """Lists the chunks that are computed, and presses Ctrl+C during the sixth."""
    numbers, run_chunk = [], computing.run_chunk

    def run(chunk):
        numbers.append(chunk.number)
        if len(numbers) == 6:
            raise KeyboardInterrupt
        return run_chunk(chunk)

    monkeypatch.setattr(computing, "run_chunk", run)
    return numbers


def test_the_order_of_chunks_changes_no_digit(cli, undisturbed, monkeypatch):
    def backwards(_, function, tasks, small):
        return ((task, function(task)) for task in reversed(list(tasks)))

    monkeypatch.setattr(Computers, "run", backwards)
    assert cli(*STUDY).out == undisturbed


@pytest.mark.parametrize(("count", "trajectories"), [(1, 1), (50, 1), (1, 50), (7, 16), (9, 5)])
def test_chunks_cover_each_trajectory_once(count, trajectories):
    whole = design.Study(parse_state_set("haar"), count, trajectories, 1, 1, seed=1)
    covered = [0] * count
    chunks = [whole.chunk(0, number) for number in range(whole.chunk_count)]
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

    monkeypatch.setattr(computing, "SAVE_INTERVAL_S", 0)
    monkeypatch.setattr(os, "fsync", full)
    outcome = cli(*STUDY)
    assert (outcome.out, outcome.err.count("No space left")) == (undisturbed, 1)
    assert not list(Path().iterdir())


def test_a_call_that_is_stopped_says_how_to_go_on_in_python(cli, watched):
    request = {"count": 7, "trajectories": 30, "iterations": 20, "seed": 5}
    with pytest.raises(StoppedError, match="seed=5"):
        study(**request)
    study(**request)
    assert watched == [*range(6), *range(5, CHUNKS)]


def test_a_result_that_cannot_be_saved_is_not_computed_again(cli, watched):
    def refuse(summary):
        raise StorageError("The disk is full.")

    with pytest.raises(StorageError, match="1 of 1 chunks are kept"):
        study(count=1, trajectories=2, seed=1, on_result=refuse)
    study(count=1, trajectories=2, seed=1)
    assert (watched, checkpoints()) == ([0], [])
