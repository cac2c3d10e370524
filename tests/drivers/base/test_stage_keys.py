import pytest

from labchsh.bench.problems import live_problems, validated
from labchsh.errors import InputError
from tests.support.emulated import bench_keys


def config(**keys):
    return validated({"bob": {"hwp": keys}}).bob.hwp.driver_config()


@pytest.mark.parametrize(
    ("driver", "key", "spellings", "meaning"),
    [
        ("elliptec", "address", ["a", "A", 10, "10", "0xA", " a "], "A"),
        ("elliptec", "address", [0, "0", "00"], "0"),
        ("smc100", "address", [2, "2", "02"], 2),
        ("esp", "axis", [3, "3"], 3),
        ("apt", "model", ["k10cr1", "K10CR1/M"], "K10CR1"),
        ("apt", "model", ["KDC101", "PRM1Z8", "prm1/mz8", "KDC101 + PRM1Z8", "PRM1-Z8"], "PRM1Z8"),
        ("apt", "model", ["tdc001", "TDC001 + PRM1Z8", "PRM1-Z8/TDC001"], "TDC001"),
        ("esp", "model", ["esp301", "ESP301-3N"], "ESP301"),
        ("smc100", "model", ["SMC100CC", "smc100pp"], "SMC100"),
        ("smc100", "model", ["conex", "CONEX-CC"], "CONEX-CC"),
        ("smc100", "model", ["CONEX-AGP", "CONEX-AG-PR100P"], "CONEX-AGP"),
    ],
)
def test_usual_spellings_mean_the_same(driver, key, spellings, meaning):
    assert {getattr(config(driver=driver, **{key: s}), key) for s in spellings} == {meaning}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": "elliptec", "address": 16}, r"bob\.hwp\.address: must be one of"),
        ({"driver": "elliptec", "address": True}, r"bob\.hwp\.address"),
        ({"driver": "elliptec", "address": "0ma00000000"}, r"bob\.hwp\.address"),
        ({"driver": "smc100", "address": 0}, r"bob\.hwp\.address"),
        ({"driver": "esp", "axis": "1;2OR"}, r"bob\.hwp\.axis"),
        ({"driver": "esp", "home_mode": 0}, r"bob\.hwp\.home_mode"),
        ({"driver": "esp", "port": "COM3"}, r"bob\.hwp\.port: unknown key.*resource"),
        ({"driver": "apt", "model": "KBD101"}, "K10CR1.*K10CR2.*PRM1Z8"),
        ({"driver": "apt", "speed_deg_s": 20}, "at most 10 for model K10CR1"),
        ({"driver": "smc100", "model": "CONEX-AGP", "speed_deg_s": 2}, "has no speed_deg_s"),
    ],
)
def test_what_a_device_cannot_take_is_refused_by_key(keys, message):
    with pytest.raises(InputError, match=message):
        config(**keys)


def test_one_address_in_two_spellings_is_one_device():
    addresses = ["a", 10, 1, 2]
    bench = validated(
        bench_keys(lambda n: {"driver": "elliptec", "port": "COM3", "address": addresses[n]})
    )
    assert "alice.hwp: alice.qwp is the same device (COM3 A)" in live_problems(bench)


def test_mounts_on_one_port_take_turns_however_it_is_spelt():
    buses = [
        config(driver="elliptec", port=port).profile().bus for port in ("COM3", "com3", "COM4")
    ]
    assert buses[0] == buses[1] != buses[2]
