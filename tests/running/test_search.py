"""Strategies that are not ours, and do not keep to the rules."""

import numpy as np
import pytest

import labchsh
from labchsh.log.reader import read_run
from labchsh.plugin import Request, Section, Setting, Strategy, chsh_requests, named_settings
from labchsh.running.search import StrategyError
from labchsh.running.start import dry_run
from labchsh.strategies.tomography import Tomography
from tests.support.benches import bench
from tests.support.observers import ctrl_c_after, stopped_run
from tests.support.packages import package

H = Setting((0, 0, 1))


class Walker(Strategy):
    """Takes a small step after each of four batches."""

    class Keys(Section):
        stride: float = 1.0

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
        ("ask", lambda self, _: np.ones(3).reshape(2), r"`ask` .*test_search.py, line.*ValueError"),
        ("ask", lambda *_: None, "TypeError"),
        ("ask", lambda *_: [Request(H, Setting((0, 0, 0)))], "not a Bloch vector"),
        ("ask", lambda *_: [Request(H, Setting((0, np.nan, 1)))], "not a Bloch vector"),
        ("ask", lambda *_: [Request(H, Setting(H.bloch, dials=(0, 999)))], "travel of bob_qwp"),
        ("ask", lambda *_: [Request(H, Setting(H.bloch, dials=(0,)))], "travel of bob_qwp"),
        ("ask", lambda self, _: self.memo.update(x=np.ones(2)) or [Request(H, H)], "memo.*JSON"),
        ("ask", lambda *_: [Request(H, Setting(H.bloch, "a_prime"))], "not one of Bob's"),
        ("ask", lambda self, _: setattr(self, "notes", "text") or [Request(H, H)], "notes"),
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
    for name, dials in again.value.result.settings.items():
        assert dials == pytest.approx(stopped.settings[name], abs=1e-6)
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


def test_a_strategy_cannot_change_the_keys_of_the_verdict(monkeypatch):
    monkeypatch.setattr(Walker, "ask", lambda self, _: setattr(self.setup.run, "alpha", 0.4) or [])
    monkeypatch.setattr(Walker, "estimate", lambda _: np.array([2.5, 0.1]))
    assert dry_run(bench(strategy="walker"), seed=1).verification.alpha == 0.001


@pytest.mark.parametrize("stop_after", [68, 72], ids=["in-the-last-batch", "after-it"])
def test_counts_that_could_not_be_told_still_lead_to_the_best_settings(
    tmp_path, monkeypatch, stop_after
):
    def tell_nothing_stored(self, observations):
        if self.setup.earlier and len(observations) > 8:
            return tell(self, observations)
        raise StrategyError("another release's memo")

    database, tell = tmp_path / "runs.db", Tomography.tell
    with monkeypatch.context() as patch:
        patch.setattr(Tomography, "_refit", lambda _: 1 / 0)
        with pytest.raises(labchsh.LabchshError):
            labchsh.run(
                bench("lynn", strategy="tomography"),
                simulate=True,
                seed=1,
                database=database,
                observers=[ctrl_c_after(stop_after)],
            )
    monkeypatch.setattr(Tomography, "tell", tell_nothing_stored)
    assert labchsh.resume(database=database).truth.s > 2.7


def test_a_strategys_keys_are_stored_and_a_change_of_them_is_no_dead_end(tmp_path, monkeypatch):
    class Renamed(Section):
        pace: float

    database = tmp_path / "runs.db"
    stopped_run(bench(strategy="walker"), database, 6)
    assert read_run(database, 1).header.bench["run"]["stride"] == 1
    monkeypatch.setattr(Walker, "Keys", Renamed)
    with pytest.raises(labchsh.InputError, match=r"run\.pace: not set"):
        labchsh.resume(database=database)
    assert labchsh.resume(database=database, overrides={"run.pace": 2.0}).status == "completed"
    assert any("run.pace: is 2.0" in event.message for event in read_run(database, 1).events)


def test_another_strategys_keys_do_not_stand_in_the_way(tmp_path, monkeypatch):
    stopped_run(bench(iterations=1, stride=2.0), tmp_path / "runs.db", 6)
    monkeypatch.setattr(Walker, "Keys", Section)
    assert labchsh.resume(database=tmp_path / "runs.db").status == "completed"
