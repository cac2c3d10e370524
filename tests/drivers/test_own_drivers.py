"""The qcodes driver, and the examples of docs/adding-a-driver.md as they stand."""

import contextlib
import json
import re
import socketserver
import sys
import threading
import tomllib
from pathlib import Path

import pytest
import tomlkit
from qcodes.instrument import Instrument

from labchsh.bench.plugins import installed
from labchsh.errors import InputError, InstrumentError
from labchsh.plugin import DriverContext
from labchsh_drivers.qcodes_stage import QcodesStage
from tests.support import mylab

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "adding-a-driver.md").read_text(encoding="utf-8")


def example(first_line):
    return re.search(rf"```\w+\n({re.escape(first_line)}\n.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "mylab", mylab)


@pytest.fixture
def axis():
    with contextlib.closing(mylab.Rotators("rotators", "COM3")) as rotators:
        yield rotators.axis1


def adapted(context=None, **keys):
    keys = {"instrument": "rotators", "parameter": "axis1.position"} | keys
    return contextlib.closing(QcodesStage("plate", context=context, **keys))


def verified_s(cli, bench):
    outcome = cli("run", bench, "--json", "--seed", 1)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)["verification"]["s"]


def test_the_qcodes_example_verifies_a_violation_and_closes_its_instruments(cli):
    Path("mylab.toml").write_text(example("# mylab.toml") + "verify_rounds = 1\n", "utf-8")
    assert verified_s(cli, "mylab.toml") == pytest.approx(2.828, abs=0.08)
    assert not Instrument.exist("alice_hwp_instrument")


def test_the_qcodes_template_connects(cli):
    assert cli("init", "qcodes").code == 0
    outcome = cli("check", "bench.toml")
    assert outcome.code == 0, outcome.err
    assert outcome.out.count("mylab Rotators") == 4


def test_the_plug_in_example_is_found_by_its_entry_point_and_runs(cli, tmp_path, monkeypatch):
    source, project = example("# lab_rotator.py"), tomllib.loads(example("[project]"))["project"]
    assert len(source.splitlines()) <= 30
    (tmp_path / "lab_rotator.py").write_text(source, "utf-8")
    (record := tmp_path / "lab_rotator-1.0.dist-info").mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\n")
    ((group, points),) = project["entry-points"].items()
    (record / "entry_points.txt").write_text(f"[{group}]\nrotator = {points['rotator']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with (
        socketserver.TCPServer(("127.0.0.1", 0), mylab.WorkshopRotator) as server,
        contextlib.ExitStack() as cleanup,
    ):
        threading.Thread(target=server.handle_request, daemon=True).start()
        installed.cache_clear()
        cleanup.callback(installed.cache_clear)
        bench = tomllib.loads(example("# mylab.toml") + "verify_rounds = 1\n")
        port = f"socket://127.0.0.1:{server.server_address[1]}"
        bench["alice"]["hwp"] = {"driver": "rotator", "port": port}
        bench["bob"]["hwp"]["parameter"] = "axis2.position"
        Path("bench.toml").write_text(tomlkit.dumps(bench), "utf-8")
        assert verified_s(cli, "bench.toml") == pytest.approx(2.828, abs=0.08)


@pytest.mark.parametrize("keys", [{}, {"moving": "axis1.moving"}])
def test_a_setter_that_returns_at_once_is_awaited(axis, keys):
    axis.speed_deg_s = 500
    with adapted(units_per_deg=2.0, **keys) as stage:
        stage.prepare()
        assert stage.move_to(25) == 25
        assert axis.position() == 50
    assert Instrument.exist("rotators")


def test_a_stage_that_does_not_arrive_fails_in_time(axis):
    axis.speed_deg_s = 0
    with (
        adapted(speed_deg_s=1e4, acceleration_deg_s2=1e5, timeout_s=0.01) as stage,
        pytest.raises(InstrumentError, match=r"is at 0\.000° after .* to 5°"),
    ):
        stage.move_to(5)


def test_a_homed_flag_saves_homing_and_reveals_a_restart(axis):
    with adapted(home="axis1.home", homed="axis1.homed") as stage:
        stage.prepare()
        stage.prepare()
        assert axis.homings == 1
        axis.restart()
        with pytest.raises(InstrumentError, match="not homed"):
            stage.position_deg()


def test_a_lost_stage_that_cannot_be_homed_stays_out_of_the_run(axis):
    context = DriverContext()
    with adapted(context) as stage:
        stage.move_to(30)
        axis.restart()
        with pytest.raises(InstrumentError, match=r"left at 30\.000°"):
            stage.position_deg()
    with adapted(context) as stage, pytest.raises(InstrumentError, match="Home it yourself"):
        stage.prepare()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameter": "axis1.angle"}, "no parameter or method 'axis1.angle'.*axis1"),
        ({"instrument": "rotator"}, "no instrument named 'rotator' is open"),
        ({"instrument": "mylab.Missing"}, "cannot be imported"),
        ({"instrument": "mylab.WorkshopRotator"}, "no QCoDeS Instrument"),
        ({"speed": 3}, "speed: Extra"),
    ],
)
def test_wrong_keys_are_named(axis, keys, message):
    with pytest.raises(InputError, match=message):
        adapted(**keys)
    assert not Instrument.exist("plate")
