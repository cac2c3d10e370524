"""Strategies that are not ours, and do not keep to the rules."""

import numpy as np
import pytest

import labchsh
from labchsh.log.reader import read_run
from labchsh.plugin import Request, Setting, Strategy, chsh_requests, named_settings
from labchsh.running.start import dry_run
from tests.support.benches import bench
from tests.support.observers import ctrl_c_after, stopped_run
from tests.support.packages import package

H = Setting((0, 0, 1))


class Walker(Strategy):
    """Takes a small step after each of four batches."""

    def __init__(self, setup):
        super().__init__(setup)
        start = setup.start or named_settings(np.eye(3)[[0, 1, 2, 0]])
        self.vectors = np.array([setting.bloch for setting in start])
        self.steps = setup.iterations_done

    def ask(self, situation):
        self.memo["step"] = self.setup.rng.normal(0, 0.05, 3).tolist()
        return chsh_requests(self.best()) if self.steps < 4 else []

    def tell(self, observations):
        self.vectors, self.steps = self.vectors + self.memo["step"], self.steps + 1

    def best(self):
        return named_settings(self.vectors)


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    monkeypatch.setattr("tests.support.benches.Walker", Walker, raising=False)
    with package(tmp_path, {"labchsh.strategies": {"walker": "tests.support.benches:Walker"}}):
        yield


@pytest.mark.parametrize(
    ("method", "gives", "said"),
    [
        ("ask", lambda *_: 1 / 0, r"ZeroDivisionError.*test_search.py, line"),
        ("ask", lambda *_: None, "TypeError"),
        ("ask", lambda *_: [Request(H, Setting((0, 0, 0)))], "not a Bloch vector"),
        ("ask", lambda *_: [Request(H, Setting((0, np.nan, 1)))], "not a Bloch vector"),
        ("ask", lambda *_: [Request(H, Setting(H.bloch, dials=(0, 999)))], "travel of bob_qwp"),
        ("ask", lambda *_: [Request(H, Setting(H.bloch, dials=(0,)))], "travel of bob_qwp"),
        ("ask", lambda self, _: self.memo.update(x=np.ones(2)) or [Request(H, H)], "JSON"),
        ("best", lambda *_: [H, H, H], "3 settings"),
        ("estimate", lambda *_: 2.5, "TypeError"),
    ],
)
def test_what_cannot_be_used_fails_the_run_before_a_stage_moves(monkeypatch, method, gives, said):
    monkeypatch.setattr(Walker, method, gives)
    with pytest.raises(
        labchsh.LabchshError, match=f"The strategy walker failed.*{said}"
    ) as failure:
        dry_run(bench(strategy="walker"), seed=1)
    assert (failure.value.result.status, failure.value.result.search.acquisitions) == ("failed", 0)


def test_a_strategy_that_skips_its_base_class_is_named(monkeypatch):
    monkeypatch.setattr(Walker, "__init__", lambda *_: None)
    with pytest.raises(labchsh.LabchshError, match="The strategy walker failed"):
        dry_run(bench(strategy="walker"), seed=1)


def test_a_fit_that_fails_does_not_cost_the_verdict(monkeypatch):
    monkeypatch.setattr(Walker, "fit", lambda _: {"x": object()})
    result = dry_run(bench(strategy="walker"), seed=1)
    assert (result.status, result.fit) == ("completed", None)
    assert "The strategy walker failed" in result.warnings[-1]


def test_a_run_whose_strategy_failed_goes_on_once_it_is_mended(tmp_path, monkeypatch):
    database = tmp_path / "runs.db"
    with monkeypatch.context() as patch:
        patch.setattr(Walker, "tell", lambda *_: 1 / 0)
        with pytest.raises(labchsh.LabchshError, match="ZeroDivisionError"):
            labchsh.run(bench(strategy="walker"), simulate=True, seed=1, database=database)
    result = labchsh.resume(database=database)
    assert (result.status, result.search.acquisitions) == ("completed", 16)


def renamed_memo(monkeypatch):
    def ask(self, situation):
        self.memo["stride"] = [0.01] * 3
        return chsh_requests(self.best()) if self.steps < 4 else []

    def tell(self, observations):
        self.vectors, self.steps = self.vectors + self.memo["stride"], self.steps + 1

    monkeypatch.setattr(Walker, "ask", ask)
    monkeypatch.setattr(Walker, "tell", tell)


def other_steps(monkeypatch):
    def tell(self, observations):
        self.vectors, self.steps = self.vectors + 0.01, self.steps + 1

    monkeypatch.setattr(Walker, "tell", tell)


@pytest.mark.parametrize("change", [renamed_memo, other_steps])
@pytest.mark.parametrize("stop_after", [8, 10, 22])
def test_a_strategy_that_cannot_follow_the_log_takes_over_from_its_best_settings(
    tmp_path, monkeypatch, change, stop_after
):
    database = tmp_path / "runs.db"
    stopped = stopped_run(bench(strategy="walker"), database, stop_after)
    change(monkeypatch)
    with pytest.raises(labchsh.StoppedError) as again:
        labchsh.resume(database=database, observers=[ctrl_c_after(stop_after + 1)])
    assert again.value.result.settings == stopped.settings
    result, run = labchsh.resume(database=database), read_run(database, 1)
    assert ["starts anew" in e.message for e in run.events if e.code == "resumed"] == [True, False]
    assert sum(gate.phase == "verify" for gate in run.acquisitions) == 32
    assert result.search.acquisitions <= 20
    assert result.verification.alpha_share == 1
    for name, dials in result.settings.items():
        assert dials == pytest.approx(stopped.settings[name], abs=15)


def test_a_strategy_that_can_never_be_told_does_not_search_for_ever(tmp_path, monkeypatch):
    stopped_run(bench(strategy="walker"), tmp_path / "runs.db", 6)
    monkeypatch.setattr(Walker, "tell", lambda *_: 1 / 0)
    with pytest.raises(labchsh.LabchshError, match="ZeroDivisionError") as failure:
        labchsh.resume(database=tmp_path / "runs.db", observers=[ctrl_c_after(13)])
    assert failure.value.result.search.acquisitions == 12
