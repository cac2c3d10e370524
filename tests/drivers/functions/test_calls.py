"""How a lab's functions are found and called, and what is made of their answers."""

import contextlib
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labchsh.bench.device_keys import CounterKeys, Plate
from labchsh.bench.problems import live_problems, problems_of, validated
from labchsh.errors import InputError, InstrumentError, StoppedError
from labchsh.plugin import Counts, DriverContext, mark_as_simulated
from tests.support.emulated import eventually


def stage(move="mylab:turn", context=None, **keys):
    config = Plate(driver="python", move=move, **keys).driver_config()
    return contextlib.closing(
        config.connect(keys.get("thread", "plate"), context or DriverContext())
    )


def counter(context=None, **keys):
    config = CounterKeys(driver="python", **keys).driver_config()
    return contextlib.closing(config.connect("counter", context or DriverContext(), 2))


def reading_of(folder, move="mylab:turn"):
    with stage(move, DriverContext(folder=Path(folder))) as plate:
        return plate.move_to(0)


def answers(*values):
    """The first is for the trial gate."""
    remaining = iter(values)
    return lambda gate_s: next(remaining)


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr("labchsh_drivers.functions.stage._STOP_WAIT_S", 0.01)


def test_two_benches_keep_their_equally_named_files_apart_and_import_each_once(lab):
    for folder, offset in (("a", 0.1), ("b", -0.1)):
        lab(f"OFFSET = {offset}", f"{folder}/helper.py")
        source = "import helper, probe\nprobe.notes.append(1)\nturn = lambda _: helper.OFFSET"
        probe = lab(source, f"{folder}/mylab.py")
    path = list(sys.path)
    assert [reading_of(folder) for folder in "abab"] == pytest.approx([0.1, -0.1] * 2)
    assert (probe.notes, sys.path) == ([1, 1], path)
    with pytest.raises(InputError, match=r"there is no .*c.mylab\.py, and no installed module"):
        reading_of("c")


def test_a_mended_file_is_imported_anew_but_not_within_a_run(lab):
    lab("turn = lambda _: 0.1")
    context = DriverContext()
    with stage(context=context):
        lab("turn = lambda _: 0.2")
    with stage(context=context) as reconnected:
        assert reconnected.move_to(0) == pytest.approx(0.1)
    assert reading_of(".") == pytest.approx(0.2)


def test_a_module_that_the_notebook_has_imported_is_not_run_again(lab, monkeypatch):
    probe = lab("import probe\nprobe.notes.append('opened')\nturn = lambda _: None")
    monkeypatch.syspath_prepend(".")
    __import__("mylab")
    assert (reading_of("."), probe.notes) == (0, ["opened"])


@pytest.mark.parametrize("name", ["mylab.py:turn", "rig.stages:box.turn", "math:radians"])
def test_a_name_may_lead_to_a_file_a_package_a_method_or_an_installed_module(lab, name):
    lab("turn = lambda _: None")
    lab("class Box:\n def turn(self, angle): pass\nbox = Box()", "rig/stages.py")
    assert reading_of(".", name) == 0


@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [
        ("def turn(:", InputError, r"raised SyntaxError at .*mylab\.py, line 1"),
        ("\nimport vendor_sdk", InputError, r"mylab\.py, line 1: No module named 'vendor_sdk'"),
        ("import json\njson.loads('')", InstrumentError, r"JSONDecodeError at .*mylab\.py, line 2"),
        ("import sys\nsys.exit('no port')", InstrumentError, r"sys\.exit\('no port'\) at .*line 2"),
        ("def turns(angle): pass", InputError, r"mylab\.py has no 'turn'\. Did you mean 'turns'"),
        ("turn = 3", InputError, "is 3. Name a function"),
        ("def turn(angle, side): pass", InputError, r"called with \(angle_deg\).*'side'"),
        ("async def turn(angle): pass", InputError, "is async"),
    ],
)
def test_what_is_wrong_with_a_file_shows_before_anything_moves(lab, source, kind, message):
    lab(source)
    with pytest.raises(kind, match=f"mylab:turn.*{message}"):
        stage()


def test_a_file_cannot_take_the_place_of_a_module_of_python(lab):
    lab("turn = print", "time.py")
    with pytest.raises(InputError, match="rename your file"):
        stage("time:turn")
    assert sys.modules["time"] is time


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "raised ZeroDivisionError at .*mylab.py, line 3: division by zero"),
        ("sys.exit()", r"called sys.exit\(\) at .*mylab.py, line 3"),
        ("raise KeyboardInterrupt", "raised KeyboardInterrupt at .*mylab.py, line 3"),
        *((f"return {value}", f"returned {value}") for value in (False, 0, 1.3, "'1'")),
        ("return float('nan')", "returned nan"),
    ],
)
def test_a_failed_move_names_the_function_but_not_its_arguments(lab, body, message):
    lab(f"import sys\ndef turn(angle_deg, password):\n    {body}")
    with stage(arguments={"password": "secret"}) as plate:
        with pytest.raises(InstrumentError, match=rf"^plate: mylab:turn\(1, …\) {message}"):
            plate.move_to(1)
        with pytest.raises(InstrumentError, match="not known"):
            plate.position_deg()


@pytest.mark.parametrize("status", [True, {"ok": np.int64(1)}])
def test_a_move_that_returns_no_kind_of_reading_is_not_a_fault_to_retry(status):
    with (
        stage(lambda angle_deg: status) as plate,
        pytest.raises(InputError, match=r"returned (True|{'ok': 1})\. .*return None"),
    ):
        plate.move_to(1)


@pytest.mark.parametrize("reading", [337.6, np.float32(-22.4), np.array([-22.4]), -382.4])
def test_a_reading_may_be_of_numpy_and_whole_turns_away(reading):
    with stage(lambda angle_deg: reading) as plate:
        assert plate.move_to(-22.5) == plate.position_deg() == pytest.approx(-22.4)


@pytest.mark.parametrize("reading", [np.ma.masked, np.ma.array([0.0], mask=True), np.nan])
def test_a_missing_position_is_not_zero_degrees(reading):
    with stage(lambda angle_deg: reading) as plate, pytest.raises(InstrumentError):
        plate.move_to(0)


def test_import_and_all_calls_are_on_one_thread_unless_the_bench_names_another(lab):
    probe = lab("""
        import probe, threading
        def note(*_):
            probe.notes.append(threading.get_ident())
        def count(gate_s):
            return note() or [0, 0, 0]
        note()
    """)
    with stage("mylab:note", home="mylab:note") as plate, counter(count="mylab:count"):
        plate.prepare()
        plate.move_to(1)
    with stage("mylab:note", thread="bob") as plate:
        plate.move_to(1)
    *shared, other = probe.notes
    assert len(shared) == 4
    assert len({*shared, other, threading.get_ident()}) == 3


def test_while_a_function_hangs_nothing_else_is_called_then_or_later(lab):
    probe = lab("""
        import probe
        def turn(angle_deg):
            probe.notes.append(angle_deg)
            probe.release.wait()
    """)
    with stage(timeout_s=0.05) as plate:
        with pytest.raises(InstrumentError, match=r"\(1\) has not returned after 0.05 s .*line 4"):
            plate.move_to(1)
        for attempt in (lambda: plate.move_to(2), lambda: counter(count=lambda gate_s: None)):
            with pytest.raises(InstrumentError, match=r"turn\(1\) is still running at .*line 4"):
                attempt()
        with pytest.raises(InstrumentError, match="may still be moving"):
            plate.stop()
        probe.release.set()
        eventually(lambda: plate.move_to(3), InstrumentError)
    assert probe.notes == [1, 3]


@pytest.mark.parametrize(
    "reading", [(9, 8, 7), np.array([9, 8, 7], np.uint32), [9.0, np.float32(8), np.int64(7)]]
)
def test_any_whole_numbers_are_counts(reading):
    with counter(count=answers([0, 0, 0], reading)) as device:
        counts = device.count(0.5)
    assert counts == Counts(0.5, (7,), (9, 8))
    assert {type(number) for number in counts.coincidences + counts.singles} == {int}


def test_fields_and_the_step_of_the_gate_are_the_benchs():
    keys = {"fields": ["skip", "++"], "gate_step_s": 0.2}
    with counter(count=lambda gate_s: [pd.NA, round(100 * gate_s)], **keys) as device:
        assert device.count(0.55) == Counts(0.6, (60,), None)


@pytest.mark.parametrize(
    "reading",
    [None, 7, [9, 8], [9, 8, 7, 6], [9, 8, 7.5], [9, 8, -1], [9, 8, np.nan], [9, 8, np.inf],
     [9, 8, None], [9, 8, 10**400], [9, 8, 9], {"++": 7}, "9 8 7", [9, 8, False],
     np.ma.array([9, 8, 0], mask=[0, 0, 1]), [np.ma.array([9, 8, 0], mask=[0, 0, 1])],
     [9, 8, np.ma.masked], [9, 8, pd.NA], pd.Series([9, 8, None], dtype="Int64")],
    ids=lambda reading: f"{reading!r:.20}",
)  # fmt: skip
def test_what_no_counter_can_have_counted_is_a_fault_of_the_function(reading):
    with (
        counter(count=answers([0, 0, 0], reading)) as device,
        pytest.raises(InstrumentError, match=r"<lambda>.*(not the whole counts|more coincidences)"),
    ):
        device.count(0.5)


@pytest.mark.parametrize("key", ["count", "tags"])
def test_a_mock_that_never_waits_is_only_warned_of_unless_it_says_that_it_pretends(as_real, key):
    answer = [900, 800, 70] if key == "count" else ([], [])
    with counter(**{key: lambda gate_s: answer}) as device:
        assert device.count(1) == device.count(1)
        assert "mark_as_simulated" in device.metadata["warnings"][key]
    with counter(**{key: lambda gate_s: mark_as_simulated() or answer}) as device:
        assert device.count(1) == device.count(1)
        assert "warnings" not in device.metadata


def test_a_display_or_a_rate_that_is_read_at_once_is_refused(as_real):
    rng, start_s = np.random.default_rng(1), time.monotonic()
    with pytest.raises(InputError, match="counted before"):
        counter(count=lambda _: [9000, 8000, 700 + (time.monotonic() > start_s + 1)])
    with pytest.raises(InputError, match="not rates"):
        counter(count=lambda _: rng.poisson([9000, 8000, 700]))


@pytest.mark.parametrize("answer", [None, 45.0])
def test_a_move_that_returns_at_once_is_given_the_time_that_the_bench_says(
    as_real, answer, monkeypatch
):
    monkeypatch.setattr("labchsh_drivers.base.stage._QUICKEST_MOVE_S", 10)  # on a busy computer
    with stage(lambda _: answer, speed_deg_s=1800, acceleration_deg_s2=1e5) as plate:
        pauses = []
        plate._pause = pauses.append
        plate.move_to(45)
    assert pauses == pytest.approx([180 / 1800 + 1800 / 1e5])  # from wherever it may have been


@pytest.mark.parametrize("kind", ["rates", "totals"])
def test_rates_and_running_totals_are_refused_on_connecting(as_real, kind):
    rng, totals = np.random.default_rng(1), np.zeros(3)

    def count(gate_s):
        time.sleep(gate_s * 0.55)
        totals[:] += (counts := rng.poisson(np.array([9000, 8000, 700]) * gate_s))
        return totals if kind == "totals" else np.round(counts / gate_s)

    with pytest.raises(InputError, match="not rates, not running totals"):
        counter(count=count)


def test_one_that_waits_but_always_gives_the_same_is_refused(as_real):
    with pytest.raises(InstrumentError, match="very same counts again"):
        counter(count=lambda gate_s: time.sleep(0.6 * gate_s) or [9000, 8000, 700])


@pytest.mark.parametrize(("freezes", "message"), [(True, "again"), (False, "too soon")])
def test_one_that_freezes_or_stops_waiting_stays_at_fault_after_reconnecting(
    as_real, freezes, message
):
    readings, context = (
        [[9000, 8000, 700], [27000, 24000, 2100], [9001, 8000, 700]],
        DriverContext(),
    )

    def count(gate_s):
        time.sleep(gate_s * 0.6 if readings or freezes else 0)
        return readings.pop() if readings else [9000, 8000, 700]

    with counter(context, count=count) as device, pytest.raises(InstrumentError, match=message):
        device.count(0.05 if freezes else 10)
    with pytest.raises(InstrumentError, match=message):
        counter(context, count=count)


def test_tags_are_paired_with_the_benchs_window_and_delays():
    tags = [0, 37_400, 5_000_000, 5_038_500, 6_000_000], [5, 0, 5, 0, 9]
    keys = {"channels": [5, 0], "window_ns": 1, "delays_ns": [37.4, 0]}
    with counter(tags=lambda gate_s: tags, **keys) as device:
        counts = device.count(0.001)
    assert (counts.coincidences, counts.singles) == ((1,), (2, 2))


def test_a_generator_of_tags_runs_and_ends_on_the_functions_thread():
    threads, context, stop_at = [], DriverContext(), []

    def tags(gate_s):
        try:
            for block in range(3):
                threads.append(threading.current_thread().name)
                if block in stop_at:
                    context.abort.set()
                yield [block * 10**6, block * 10**6 + 5], [1, 2]
        finally:
            threads.append(threading.current_thread().name)

    with counter(context, tags=tags) as device:
        assert device.count(0.001).coincidences == (3,)
        stop_at.append(1)
        with pytest.raises(StoppedError):
            device.count(0.001)
        assert threads == ["own functions"] * 11


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def tags(gate_s): return None", r"counter \(mylab:tags\): tags must come as"),
        ("def tags(gate_s): return [1], [1], True", r"counter \(mylab:tags\): it dropped"),
        ("import numpy\ntags = lambda _: (numpy.ma.masked_equal([0], 0), [1])", "are masked"),
        ("import numpy\ntags = lambda _: ([0], numpy.ma.masked_equal([1], 1))", "are masked"),
        ("def tags(gate_s):\n yield [], []\n 1 / 0", r"mylab:tags\(0.1\) raised Zero.*line 3"),
        ("def tags(gate_s):\n while 1: yield [], []", r"mylab:tags.*(still yields|not returned)"),
    ],
)
def test_bad_tags_name_the_function(lab, source, message):
    lab(source)
    with pytest.raises(InstrumentError, match=message):
        counter(tags="mylab:tags", timeout_s=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": "mylab.count"}, 'counter.count: write "module:function"'),
        ({"count": "a:b", "tags": "a:c"}, "counter.tags: give count or tags, not both"),
        ({"count": "a:b", "window_ns": 2}, "counter.window_ns: goes with tags"),
        ({"tags": "a:b", "fields": ["++"]}, "counter.fields: goes with count"),
        ({"count": "a:b", "fields": ["a+", "++"]}, "counter.fields: name each"),
        ({"count": "a:b", "arguments": {"port": object()}}, "counter.arguments: they are stored"),
    ],
)
def test_wrong_keys_are_named(keys, message):
    (problem,) = problems_of({"counter": {"driver": "python", "detectors": 2, **keys}})
    assert problem.startswith(message)


def test_a_live_bench_needs_its_functions_and_each_stage_its_own_arguments():
    arm = {"order": ["hwp"], "hwp": {"driver": "python", "move": "mylab:turn"}}
    assert live_problems(
        validated({"alice": arm, "bob": arm, "counter": {"driver": "python"}})
    ) == [
        "bob.hwp: alice.hwp is the same device (mylab:turn)",
        "counter.count_or_tags: not set",
    ]
