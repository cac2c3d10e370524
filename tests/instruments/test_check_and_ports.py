import json
import math
import socket
from pathlib import Path

import pytest
import serial
import tomlkit
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from labchsh.instruments import ports
from tests.support.emulated import PLATES, bench_keys, emulate
from tests.support.stages import MODELS, PROTOCOLS


def one_of_each(index):
    return dict(MODELS[PROTOCOLS[index]])


def saved(emulation, **changes):
    keys = bench_keys(
        lambda n: one_of_each(n) | emulation.addresses[PLATES[n]] | changes.get(PLATES[n], {}),
        {"driver": "tdc1"} | emulation.addresses["counter"] | changes.get("counter", {}),
    )
    Path("bench.toml").write_text(tomlkit.dumps(keys), "utf-8")
    return "bench.toml"


def test_check_identifies_every_device_and_moves_nothing(cli):
    with emulate(one_of_each) as emulation:
        outcome = cli("check", saved(emulation), "--wire-log", "wire.txt")
        assert {rotor.arrival_s for rotor in emulation.table.rotors.values()} == {-math.inf}
    assert outcome.code == 0
    for model in (*PROTOCOLS, "TDC1"):
        assert model in outcome.out
    assert "alice_qwp > '0in'" in Path("wire.txt").read_text("utf-8")


def test_check_reports_every_instrument_fault_at_once(cli, tmp_path):
    with emulate(one_of_each) as emulation:
        changes = {"alice_hwp": {"model": "K10CR2"}, "counter": {"port": str(tmp_path / "gone")}}
        outcome = cli("check", saved(emulation, **changes), "--json")
    report = json.loads(outcome.out)
    assert (outcome.code, report["ok"]) == (3, False)
    assert [device["ok"] for device in report["devices"]] == [True, False, True, True, False]
    assert "The bench file says K10CR2" in report["problems"][0]
    assert "cannot be opened" in report["problems"][1]


def test_check_compares_travel_with_the_controllers_limits(cli):
    with emulate(one_of_each, options={"esp": {"limit_deg": 100}}) as emulation:
        outcome = cli("check", saved(emulation))
        assert outcome.code == 2
        assert "bob.qwp: the stage travels from -100° to 100°" in outcome.err
        assert cli("check", saved(emulation, bob_qwp={"min_deg": 0, "max_deg": 95})).code == 0


@pytest.mark.parametrize(
    ("text", "problems"),
    [('[bob.hwp]\ndriver = "apt"', 5), ("[bob.hwp]\nzero = 3", 1), ("= =", 1)],
)
def test_a_bad_bench_is_bad_input_and_still_one_json_document(cli, text, problems):
    Path("bench.toml").write_text(text)
    outcome = cli("check", "bench.toml", "--json")
    assert (outcome.code, len(json.loads(outcome.out)["problems"])) == (2, problems)


def test_ports_are_listed_without_opening_anything(cli, tmp_path, monkeypatch):
    adapter = ListPortInfo("COM12", skip_link_detection=True)
    adapter.description, adapter.vid, adapter.pid = "APT USB Device", 0x0403, 0xFAF0
    files = {
        "1-2_1.0": {"bInterfaceClass": "fe", "bInterfaceSubClass": "03"},
        "1-2": {"idVendor": "0957", "idProduct": "1907", "serial": "MY1", "product": "Counter"},
    }
    has_sysfs_names = Path("a:b").drive == ""
    for folder, texts in files.items() if has_sysfs_names else ():
        (place := tmp_path / folder.replace("_", ":")).mkdir()
        for name, text in texts.items():
            (place / name).write_text(f"{text}\n")
    monkeypatch.setattr(ports, "_USB_DEVICES", tmp_path)
    monkeypatch.setattr(list_ports, "comports", lambda: [adapter])
    for owner, name in ((serial.Serial, "open"), (socket, "socket")):
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("something was opened"))
    listed = json.loads(cli("ports", "--json").out)
    resources = ["ASRL12::INSTR", "USB0::0x0957::0x1907::MY1::INSTR"]
    assert [port["resource"] for port in listed] == resources[: 1 + has_sysfs_names]
    assert 'APT USB Device, USB 0403:FAF0\n  port = "COM12"' in cli("ports").out
