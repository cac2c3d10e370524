import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

import labchsh
from labchsh.log import database as database_module
from labchsh.log import reader
from labchsh.log.columns import from_row
from labchsh.log.reader import list_runs, read_run
from tests.support.benches import bench
from tests.support.observers import After, substance

KEYS = bench("lynn", iterations=20)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    path = tmp_path_factory.mktemp("earlier") / "runs.db"
    labchsh.run(KEYS, simulate=True, seed=1, database=path)
    return path, substance(path, 1)


@pytest.fixture
def database(tmp_path, earlier):
    """A log with one earlier run, which must come through every test unharmed."""
    path = shutil.copy(earlier[0], tmp_path / "runs.db")
    yield path
    assert substance(path, 1) == earlier[1]


def with_pragma(monkeypatch, pragma):
    connect = database_module._connect

    def limited(path):
        connection = connect(path)
        connection.execute(pragma(connection))
        return connection

    monkeypatch.setattr(database_module, "_connect", limited)


def assert_resumes_whole(database):
    assert labchsh.resume(2, database=database).status == "completed"
    assert substance(database, 2) == substance(database, 1)


def test_a_full_disk_ends_the_run_and_it_resumes_once_there_is_room(database, monkeypatch):
    def room_for_a_few_rows(connection):
        return (
            f"PRAGMA max_page_count = {connection.execute('PRAGMA page_count').fetchone()[0] + 14}"
        )

    with monkeypatch.context() as patch:
        with_pragma(patch, room_for_a_few_rows)
        with pytest.raises(labchsh.StorageError, match="disk is full") as failure:
            labchsh.run(KEYS, simulate=True, seed=1, database=database)
    assert 0 < failure.value.result.search.acquisitions == len(read_run(database, 2).acquisitions)
    assert_resumes_whole(database)


def test_a_lock_ends_the_run_rather_than_lose_rows(database, monkeypatch):
    monkeypatch.setattr(database_module, "LOCK_WAIT_S", 0.05)
    with closing(sqlite3.connect(database)) as other:
        lock = After(5, lambda: other.execute("BEGIN IMMEDIATE"))
        with pytest.raises(labchsh.StorageError, match="locked it"):
            labchsh.run(KEYS, simulate=True, seed=1, database=database, observers=[lock])
    assert len(read_run(database, 2).acquisitions) == 5
    assert_resumes_whole(database)


def test_a_read_only_log_is_refused_before_the_run(database, monkeypatch):
    with_pragma(monkeypatch, lambda _: "PRAGMA query_only = ON")
    with pytest.raises(labchsh.StorageError, match="read-only") as failure:
        labchsh.run(KEYS, simulate=True, database=database)
    assert failure.value.result is None


@pytest.mark.parametrize("damage", ["text", "cut", "zeroed", "foreign"])
def test_a_file_that_is_no_sound_log_is_refused_and_left_as_it_is(database, damage, cli):
    path, content = database.with_name("other.db"), database.read_bytes()
    if damage == "foreign":
        with closing(sqlite3.connect(path)) as other:
            other.execute("CREATE TABLE samples (x)")
    else:
        spoilt = {
            "text": b"notes\n" * 500,
            "cut": content[: len(content) // 2],
            "zeroed": content[:100] + bytes(len(content) - 100),
        }
        path.write_bytes(spoilt[damage])
    before = path.read_bytes()
    with pytest.raises(labchsh.StorageError, match=r"damaged|not a QCoDeS"):
        labchsh.run(KEYS, simulate=True, database=path)
    assert cli("show", 1, "--db", path).code == (2 if damage == "foreign" else 3)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("UPDATE runs SET labchsh_result = '{' WHERE run_id = 2", "damaged"),
        ("UPDATE runs SET labchsh_format_version = 99 WHERE run_id = 2", "Upgrade labchsh"),
    ],
)
def test_one_unreadable_run_does_not_hide_the_others(database, statement, complaint):
    labchsh.run(KEYS, simulate=True, database=database)
    with closing(sqlite3.connect(database)) as other, other:
        other.execute(statement)
    results, problems = list_runs(database)
    assert [result.run_id for result in results] == [1]
    assert complaint in problems[0]


def test_a_missing_row_is_noticed(database):
    labchsh.run(KEYS, simulate=True, database=database)
    with closing(sqlite3.connect(database)) as other, other:
        other.execute('DELETE FROM "results-1-2" WHERE id = 3')
    with pytest.raises(labchsh.StorageError, match="acquisition 4 stands where 3 should"):
        read_run(database, 2)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be deleted")
def test_a_log_deleted_under_a_run_ends_it(tmp_path):
    path = tmp_path / "runs.db"
    with pytest.raises(labchsh.StorageError, match="moved or deleted"):
        labchsh.run(KEYS, simulate=True, database=path, observers=[After(3, path.unlink)])


def test_rows_left_behind_by_a_moved_log_are_not_fed_to_a_new_one(tmp_path):
    orphan = tmp_path / "runs.db-wal"
    orphan.write_bytes(b"the newest rows")
    with pytest.raises(labchsh.StorageError, match="moved or deleted"):
        labchsh.run(KEYS, simulate=True, database=tmp_path / "runs.db")
    assert orphan.read_bytes() == b"the newest rows"
    assert not (tmp_path / "runs.db").exists()


def test_a_write_protected_log_is_read_and_refused_without_side_files(database, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not hold root back
    seen = []
    monkeypatch.setattr(
        reader, "from_row", lambda *row: seen.extend(database.parent.iterdir()) or from_row(*row)
    )
    assert read_run(database, 1).result.status == "completed"
    assert set(seen) == {database}
    with pytest.raises(labchsh.StorageError, match="read-only"):
        labchsh.run(KEYS, simulate=True, database=database)


def test_a_network_drive_is_warned_of(tmp_path, monkeypatch):
    share = SimpleNamespace(mountpoint=str(tmp_path), fstype="nfs4", opts="rw")
    mounts = [*psutil.disk_partitions(all=True), share]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.warns(labchsh.LabchshWarning, match="network drive"):
        labchsh.run(KEYS, simulate=True, database=tmp_path / "runs.db")


def test_runs_that_start_together_share_a_new_log_while_it_is_read(tmp_path):
    (tmp_path / "bench.toml").write_text(
        "run = {strategy = 'cspsa', iterations = 40, test_swap = false}"
    )
    command = [sys.executable, "-m", "labchsh", "run", "bench.toml", "--simulate", "--json"]
    runs = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    log = tmp_path / "labchsh.db"
    while any(run.poll() is None for run in runs):
        results, problems = list_runs(log) if log.exists() else ([], [])
        assert not problems
        assert {result.status for result in results} <= {"running", "completed"}
        time.sleep(0.02)
    assert {json.loads(run.communicate()[0])["run_id"] for run in runs} == {1, 2}
    assert [len(read_run(log, run_id).acquisitions) for run_id in (1, 2)] == [352, 352]
