import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest
import serial
import tomlkit

from labchsh.bench.loading import load_bench
from labchsh.bench.problems import live_problems, validated
from labchsh.errors import InputError
from labchsh.running.source_state import source_state
from labchsh_simulators.emulation import Emulation
from tests.support.emulated import PLATES, TRANSPORTS, bench_keys, emulate, eventually

IDENTITY = b"TDC1 (emulated)\r\n"


@contextlib.contextmanager
def counter_port(emulation, timeout_s=20):
    with serial.serial_for_url(emulation.addresses["counter"]["port"], timeout=timeout_s) as port:
        try:
            yield port
        finally:
            # pyserial leaves a socket open if its peer has hung up.
            if connection := getattr(port, "_socket", None):
                connection.close()


def test_devices_share_a_port_only_if_the_bench_says_so():
    def stage(index):
        return {
            "driver": "elliptec",
            "address": index,
            "port": ["COM3", "com3", "COM4", None][index],
        }

    with emulate(stage) as emulation:
        ports = [emulation.bench.plates[name].driver_config().port for name in PLATES]
        assert ports[0] == ports[1]
        assert len(set(ports)) == 3
        assert emulation.bench.emulated
        assert not live_problems(emulation.bench)
    assert not any(Path(port).parent.exists() for port in ports)


def test_every_reason_why_a_bench_cannot_be_emulated_is_given_at_once():
    stages = [{"driver": "manual"}, {}, *[{"driver": "elliptec", "port": "COM3"}] * 2]
    with pytest.raises(InputError) as refusal:
        emulate(stages.__getitem__, {"driver": "tdc1", "port": "COM3"})
    for reason in ("manual has no emulator", "hwp.driver: not set", "same device", "another kind"):
        assert reason in str(refusal.value)


def test_arms_that_a_script_made_from_one_object_get_ports_of_their_own():
    bench = validated(bench_keys())
    bench.bob = bench.alice
    with Emulation(bench, np.eye(4) / 4, np.random.default_rng(0)) as emulation:
        assert len({plate.port for plate in emulation.bench.plates.values()}) == 4


def test_a_late_reply_holds_up_those_behind_it():
    with emulate() as emulation, counter_port(emulation) as port:
        emulation.inject("counter", "late", duration_s=0.05)
        port.write(b"*IDN?;MODE?;")
        assert port.read(len(IDENTITY) + 3) == IDENTITY + b"0\r\n"


@pytest.mark.parametrize(("kind", "spoilt"), [("garbled", 1), ("bit_flip", 1), ("split", 0)])
def test_a_fault_is_counted_when_it_strikes_and_strikes_once(kind, spoilt):
    with emulate() as emulation, counter_port(emulation) as port:
        emulation.inject("counter", kind)
        assert not emulation.delivered
        port.write(b"*IDN?;*IDN?;")
        replies = port.read(2 * len(IDENTITY))
        assert sum(a != b for a, b in zip(replies, 2 * IDENTITY, strict=True)) == spoilt
        assert emulation.delivered == {kind: 1}


def test_random_faults_follow_their_rate_and_their_seed():
    def replies(seed):
        with emulate(seed=seed) as emulation, counter_port(emulation) as port:
            emulation.random_faults(0.25, ["garbled"])
            port.write(b"MODE?;" * 400)
            received = port.read(1200)
            assert 60 < emulation.delivered["garbled"] < 140
            return received

    assert replies(1) == replies(1) != replies(2)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_replugged_device_has_its_old_name_and_its_old_settings(transport):
    def ask_gate():
        with counter_port(emulation, 1) as port:
            port.write(b"TIME?;")
            if not (reply := port.readline()):
                raise TimeoutError
            return reply

    with emulate(transport=transport) as emulation:
        emulation.devices["counter"].gate_ms = 40000
        emulation.inject("counter", "disconnect", duration_s=0.05)
        assert eventually(ask_gate, OSError) == b"-25536\r\n"  # 40000, as the firmware misprints it


def test_an_emulator_that_fails_is_not_passed_over():
    def fail_inside():
        with emulate() as emulation:
            emulation.devices["counter"].power_cycle = lambda: 1 / 0
            emulation.random_faults(1, ["power_cycle"])
            emulation.call(lambda: emulation.devices["counter"].send(b"x"))

    with pytest.raises(RuntimeError, match="emulator failed"):
        fail_inside()


@pytest.mark.parametrize("driver", ["tdc1", "de2", "abacus", "cc1", "scpi"])
def test_no_input_breaks_a_counter_emulator(driver):
    words = [b"TIME ", b"COUNTS?", b"*IDN?", b"\n", b"\x02\x0e", b"\x02\x0f", b"\x04", b":DWEL "]
    words += [b":WIND ", b"GATE:TIME ", b"INIT", b"0", b"99999", b"\x00", b"\x50", b"\xff", b";"]
    rng = np.random.default_rng(0)
    with emulate(counter={"driver": driver}) as emulation:
        device = emulation.devices["counter"]
        noise = b"".join(words[index] for index in rng.integers(len(words), size=5000))
        emulation.call(lambda: device._on_data(noise + rng.bytes(9000).replace(b"\n", b"")))
        assert len(device.inbox) <= 4096


@pytest.mark.parametrize("style", ["sections", "dotted", "inline"])
def test_the_rewritten_file_differs_only_in_its_ports(style, tmp_path):
    keys = bench_keys(simulation={"state": {"density_matrix": "rho.npy"}})
    plates = [name.replace("_", ".") for name in PLATES]
    rest = '[Counter]\nDriver = "tdc1" # ours\n\n# the source\n[simulation]\n'
    rest += 'state = {density_matrix = "rho.npy"}\n'
    text = {
        "sections": tomlkit.dumps({arm: keys[arm] for arm in ("alice", "bob")}),
        "dotted": "".join(f'{plate}.driver = "elliptec"\n' for plate in plates),
        "inline": "".join(f'{plate} = {{driver = "elliptec"}}\n' for plate in plates),
    }[style]
    (tmp_path / "bench.toml").write_text(text + rest, encoding="utf-16")
    np.save(tmp_path / "rho.npy", np.eye(4) / 4)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    bench, rng = load_bench(tmp_path / "bench.toml"), np.random.default_rng(0)
    with Emulation(bench, source_state(bench, rng), rng) as emulation:
        (elsewhere / "emulated.toml").write_text(written := emulation.bench_text(elsewhere))
    rewritten = load_bench(elsewhere / "emulated.toml")
    assert "# ours\nport" in written
    assert "# the source\n[simulation]" in written
    assert tomllib.loads(emulation.bench.text)["emulated"] is True
    assert np.allclose(source_state(rewritten, rng), np.eye(4) / 4)
    same = {"exclude": {"simulation"}}
    assert rewritten.model_dump(**same) == emulation.bench.model_dump(**same)
    assert not bench.emulated
    assert bench.counter.driver_config().port is None
