import pytest
from hypothesis import given
from hypothesis import strategies as st

from labchsh.bench.plugins import COUNTERS, installed
from labchsh.bench.problems import live_problems, validated
from labchsh.errors import InputError
from labchsh.instruments.gates import split_gate
from labchsh_drivers.abacus.config import AbacusConfig

CONFIGS = [point.load()() for point in installed(COUNTERS).values()]
CONFIGS.append(AbacusConfig(model="AB1002"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": "tdc1", "channels": [1, 3]}, "channels: give 4 values"),
        ({"driver": "tdc1", "channels": []}, "channels: give 4 values"),
        ({"driver": "tdc1", "channels": [1, 1, 3, 4]}, "input of its own"),
        ({"driver": "tdc1", "detectors": 2, "channels": [1, 2]}, "one arm on each"),
        ({"driver": "tdc1", "level": "TTL;TIME 0"}, "counter.level"),
        ({"driver": "de2", "channels": ["A", "C", "B", "D"]}, "inputs are A, B, A', B'"),
        ({"driver": "de2", "coincidence_counters": [1, 1, 2, 3]}, "four different counters"),
        ({"driver": "abacus", "model": "AB1002"}, "counter.detectors: an AB1002"),
        ({"driver": "abacus", "window_ns": 125}, "two significant digits"),
        ({"driver": "cc1", "detectors": 4}, "cannot count 4 detectors"),
        ({"driver": "cc1", "delay_ns": 3}, "multiple of 2"),
        ({"driver": "swabian", "channels": [1, -1, 2, 3]}, "input of its own"),
        ({"driver": "swabian", "thresholds_v": [0.5]}, "thresholds_v: give 4 values"),
        ({"driver": "scpi", "start": "INIT"}, "no command sets the gate"),
        ({"driver": "scpi", "start": "T {gate}"}, "placeholders are"),
        ({"driver": "scpi", "setup": ["A\nB"]}, "one line of ASCII"),
        ({"driver": "scpi", "fields": ["++", "a+"]}, "name each of"),
        ({"driver": "scpi", "read": ["A?", "B?"]}, "one for each of the 8 fields"),
        ({"driver": "qcodes", "done": "ready"}, "needs the key start"),
    ],
)
def test_keys_that_cannot_work_are_refused_before_any_port_opens(keys, message):
    with pytest.raises(InputError, match=message):
        validated({"counter": keys})


@pytest.mark.parametrize(
    ("driver", "key"),
    [*((name, "port") for name in ("tdc1", "de2", "abacus", "cc1")), ("scpi", "resource")],
)
def test_only_a_real_run_needs_the_port(driver, key):
    assert f"counter.{key}: not set" in live_problems(validated({"counter": {"driver": driver}}))


@given(st.sampled_from(CONFIGS), st.floats(1e-6, 1e4))
def test_a_gate_that_the_device_can_time_is_not_rounded_again(config, gate_s):
    """The rig splits a gate, and the driver then looks at each part afresh."""
    part_s = split_gate(gate_s, config)[0]
    assert split_gate(part_s, config) == [part_s]
    assert config.overhead_s(part_s) >= 0
