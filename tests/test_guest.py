"""labchsh in a notebook that already uses QCoDeS."""

import json
import logging
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
import qcodes
from qcodes.dataset import (
    Measurement,
    connect,
    load_by_id,
    load_or_create_experiment,
    reset_default_experiment_id,
)
from qcodes.instrument import Instrument
from qcodes.station import Station

import labchsh
from labchsh.bench.problems import validated
from labchsh.log.reader import read_run
from tests.support import mylab
from tests.support.benches import bench
from tests.support.emulated import emulate
from tests.support.observers import After, stopped_run

SHORT = {"verify_rounds": 1, "verify_pairs": 100}
FIXED = {"strategy": "fixed", "settings": {"a": 0, "a_prime": 45, "b": 22.5, "b_prime": -22.5}}


@pytest.fixture
def database(tmp_path, monkeypatch):
    """The notebook's own, with an experiment that is not its newest as the default."""
    path = tmp_path / "notebook.db"
    monkeypatch.setitem(qcodes.config.core, "db_location", str(path))
    with closing(connect(path)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        for name in ("mine", "newer", "mine"):
            load_or_create_experiment(name, "my sample", connection)
    return path


def measuring(**keywords):
    measurement = Measurement()
    measurement.register_custom_parameter("x")
    return measurement.run(**keywords)


def measure(**keywords):
    """The name of the experiment that the user's measurement was filed under."""
    with measuring(**keywords) as saver:
        saver.add_result(("x", 1.0))
    with closing(saver.dataset.conn):
        assert len(saver.dataset) == 1
        return saver.dataset.exp_name


def dry_run(database, *observers):
    keys = bench(iterations=0, **SHORT)
    return labchsh.run(keys, simulate=True, seed=1, database=database, observers=observers)


def interrupt(*_):
    raise labchsh.StoppedError


def surroundings():
    loggers = [logging.getLogger(), *logging.Logger.manager.loggerDict.values()]
    return {
        "configuration": json.dumps(qcodes.config.current_config, default=str),
        "station": Station.default,
        "instruments": dict(Instrument._all_instruments),
        "streams": (sys.stdout, sys.stderr),
        "logging": {
            each.name: (each.level, [*each.handlers], [*each.filters])
            for each in loggers
            if isinstance(each, logging.Logger) and (each.level or each.handlers or each.filters)
        },
    }


def test_no_function_changes_the_default_experiment_or_anything_around_it(database, cli):
    before = surroundings()
    stopped_run(bench(iterations=0, **SHORT), database, 2)
    labchsh.resume(database=database)
    dark = bench(simulation={"pair_rate_hz": 0})
    with pytest.raises(labchsh.SourceError):
        labchsh.run(dark, simulate=True, database=database)
    with pytest.raises(labchsh.StoppedError):
        labchsh.calibrate(bench(), simulate=True, database=database, progress=interrupt)
    labchsh.load_run(1, database=database)
    assert cli("export", 1, "--db", database, "-v").code == 0
    assert surroundings() == before
    assert measure(write_in_background=True) == "mine"


def test_in_a_fresh_notebook_the_default_stays_the_newest_of_its_own_experiments(database):
    reset_default_experiment_id()
    dry_run(database)
    assert measure() == "newer"


@pytest.mark.parametrize("in_background", [False, True])
def test_the_user_measures_during_a_run(database, in_background):
    filed = []

    def here():
        filed.append(measure(write_in_background=in_background))

    with ThreadPoolExecutor(1) as thread:
        result = dry_run(database, After(1, here), After(2, lambda: thread.submit(here).result()))
    assert (result.status, filed) == ("completed", ["mine", "mine"])


def test_a_run_starts_and_ends_within_a_measurement_that_writes_in_the_background(database):
    with measuring(write_in_background=True) as saver:
        saver.add_result(("x", 1.0))
        result = dry_run(database)
        saver.add_result(("x", 2.0))
    with closing(saver.dataset.conn):
        assert saver.dataset.get_parameter_data()["x"]["x"].tolist() == [1.0, 2.0]
    assert read_run(database, result.run_id).result == result


def test_rows_stay_in_the_log_whatever_backend_the_notebook_has_chosen(database, monkeypatch):
    """The setting has a meaning only in the newer releases of QCoDeS."""
    monkeypatch.setitem(qcodes.config.dataset, "raw_data_backend", "sqlite_per_dataset_db")
    rows = len(read_run(database, dry_run(database).run_id).acquisitions)
    with closing(connect(database)) as connection:
        assert len(load_by_id(1, connection)) == rows > 0
    assert [path.name for path in database.parent.iterdir()] == [database.name]


def test_the_users_instruments_keep_their_names_and_may_take_any(database):
    def arm(axis):
        keys = {"instrument": "tests.support.mylab.Rotators", "arguments": {"address": "secret"}}
        return {"order": ["hwp"], "hwp": {"driver": "qcodes", "parameter": axis, **keys}}

    keys = {"alice": arm("axis1.position"), "bob": arm("axis2.position"), "run": FIXED | SHORT}
    keys["counter"] = {"driver": "qcodes", "instrument": "counter"}
    for side in ("alice", "bob"):
        keys[side]["hwp"]["speed_deg_s"] = 1000
    during, log = [], database.with_name("wire.txt")
    with closing(mylab.Counter("counter", "COM4")) as counter:
        before = surroundings()
        look = After(1, lambda: during.append(surroundings()))
        result = labchsh.run(validated(keys), database=database, wire_log=log, observers=[look])
        assert result.status == "completed"
        assert [*during, surroundings()] == [before, before]
        assert Instrument.is_valid(counter)
    assert "secret" not in log.read_text("utf-8")


def test_check_minds_no_instrument_of_the_same_name(cli):
    with emulate() as emulation, closing(Instrument("counter")) as mine:
        Path("bench.toml").write_text(emulation.bench_text(Path()), "utf-8")
        assert cli("check", "bench.toml").code == 0
        assert Instrument.find_instrument("counter") is mine


def test_importing_adds_no_handler_that_would_hide_the_warnings_of_qcodes():
    script = "import logging, labchsh.log.writer; print(logging.getLogger('qcodes').handlers)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
