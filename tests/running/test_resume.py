import sqlite3

import numpy as np
import pytest

import labchsh
from labchsh.bench.problems import validated
from labchsh.log.reader import read_run
from labchsh.physics.states import werner_state
from labchsh.running.resumed_bench import bench_for_resume
from tests.support.benches import STRATEGIES, bench
from tests.support.observers import After, ctrl_c_after, stopped_run, substance

RESTLESS = {
    "backlash_deg": 0.3,
    "repeatability_deg": 0.1,
    "rate_drift": 0.05,
    "polarization_drift_deg_h": 5,
    "faults": [{"kind": "blocked", "start_s": 20, "duration_s": 40}],
}


@pytest.mark.parametrize(
    "keys",
    [
        *(
            bench("haar", simulation=RESTLESS, strategy=name, max_acquisitions=48)
            for name in STRATEGIES
        ),
        bench("lynn", 2, RESTLESS | {"pair_rate_hz": 40}, iterations=2),
        bench("lynn", until_violation=True, verify_pairs=40, verify_rounds=1, max_time_s=700),
    ],
    ids=[*STRATEGIES, "two-detectors", "looks"],
)
def test_a_run_stopped_again_and_again_ends_exactly_like_an_undisturbed_one(keys, tmp_path):
    database = tmp_path / "runs.db"
    labchsh.run(keys, simulate=True, seed=1, database=database)
    total = len(read_run(database, 1).acquisitions)
    assert stopped_run(keys, database, 1).status == "stopped"
    for number in np.linspace(2, total - 1, 9).astype(int):
        with pytest.raises(labchsh.StoppedError):
            labchsh.resume(2, database=database, observers=[ctrl_c_after(number)])
        assert len(read_run(database, 2).acquisitions) == number
    assert labchsh.resume(2, database=database).status == "completed"
    assert substance(database, 2) == substance(database, 1)
    first, second = (
        [event.message for event in run.events if event.kind not in ("stopped", "resumed")]
        for run in (read_run(database, 1), read_run(database, 2))
    )
    assert second == first


def test_the_log_alone_is_enough(tmp_path):
    np.save(tmp_path / "rho.npy", werner_state(0.9))
    path = tmp_path / "bench.toml"
    path.write_text('run.iterations = 2\nsimulation.state = {density_matrix = "rho.npy"}')
    stopped_run(labchsh.load_bench(path), tmp_path / "runs.db", 5)
    path.unlink()
    (tmp_path / "rho.npy").unlink()
    result = labchsh.resume(1, database=tmp_path / "runs.db")
    assert result.truth.s_max == pytest.approx(0.9 * 8**0.5)


def test_a_completed_run_gets_no_second_try(tmp_path):
    labchsh.run(bench(iterations=0), simulate=True, database=tmp_path / "runs.db")
    with pytest.raises(labchsh.InputError, match="verdict is final"):
        labchsh.resume(1, database=tmp_path / "runs.db")


def test_a_live_run_is_listed_as_running_and_cannot_be_resumed(tmp_path):
    database, seen = tmp_path / "runs.db", []

    def meddle():
        seen.append(read_run(database, 1).result.status)
        with pytest.raises(labchsh.InputError, match="still running") as refusal:
            labchsh.resume(1, database=database)
        seen.append(refusal.value.exit_code)

    labchsh.run(bench(iterations=1), simulate=True, database=database, observers=[After(3, meddle)])
    assert seen == ["running", 2]


def test_a_log_that_this_version_would_not_have_made_is_not_continued(tmp_path):
    database = tmp_path / "runs.db"
    stopped_run(bench(iterations=3), database, 10)
    with sqlite3.connect(database) as connection:
        connection.execute('UPDATE "results-1-1" SET bob_hwp_requested_deg = 99 WHERE id = 4')
    connection.close()
    before = read_run(database, 1)
    with pytest.raises(labchsh.InputError, match="Acquisition 4 in the log"):
        labchsh.resume(1, database=database)
    assert read_run(database, 1) == before


class TestEditedBench:
    @staticmethod
    def keys(run=None, **stage):
        qwp = {"driver": "elliptec", "port": "COM3", "address": "0"} | stage
        return validated({"alice": {"qwp": qwp}, "run": {"iterations": 1} | (run or {})})

    @pytest.fixture
    def header(self, tmp_path):
        stopped_run(self.keys(), tmp_path / "runs.db", 2)
        return read_run(tmp_path / "runs.db", 1).header

    def test_a_changed_port_is_taken(self, header):
        merged, changes = bench_for_resume(header, self.keys({"retries": 9}, port="COM7"))
        assert (merged.alice.qwp.driver_config().port, merged.run.retries) == ("COM7", 9)
        assert "alice.qwp.port: was 'COM3', is 'COM7'" in changes

    def test_changed_optics_are_refused_with_the_difference(self, header):
        with pytest.raises(labchsh.InputError, match=r"alice\.qwp\.zero_deg: was 0\.0, is 2\.5"):
            bench_for_resume(header, self.keys(zero_deg=2.5))

    def test_alpha_cannot_be_changed_afterwards(self, header):
        with pytest.warns(labchsh.LabchshWarning, match=r"keeps its own run\.alpha"):
            merged, _ = bench_for_resume(header, self.keys({"alpha": 0.5}))
        assert merged.run.alpha == 0.001
