"""What each counter driver adds to a gate, beyond the time that the device itself needs.

The emulators run at the speed of real devices. Their own computing is counted against the driver.
A CC1 is left out: its time goes on its slow answers, and tests/drivers/test_cc1.py adds those up.
"""

import argparse
import contextlib
import sys
import time

import numpy as np

from labchsh.bench.problems import validated
from labchsh.plugin import DriverContext
from labchsh.running.source_state import source_state
from labchsh_simulators.emulation import Emulation
from tests.support.rough_tables import rough

GATE_S = 0.1
TARGET_MS = 10.0
DE2_SENDING_S = 41 * 10 / 19200
# A free-running counter starts its gates when it pleases; that wait is the device's.
COUNTERS = {
    "tdc1": ({"driver": "tdc1"}, False),
    "de2": ({"driver": "de2", "coincidence_counters": [1, 3, 2, 4]}, True),
    "abacus, 4 channels": ({"driver": "abacus"}, True),
    "abacus, 2 channels": ({"driver": "abacus", "detectors": 2}, True),
    "scpi": ({"driver": "scpi"}, False),
}


def measure(keys, free_running, gates, transport):
    """For each gate: the time that the call took, and the driver's part of it, in seconds."""
    arm = {kind: {"driver": "elliptec"} for kind in ("qwp", "hwp")}
    bench = validated({"alice": arm, "bob": arm, "counter": keys, "simulation": rough()})
    rng = np.random.default_rng(0)
    with Emulation(bench, source_state(bench, rng), rng, transport=transport) as emulation:
        count, ends_s = emulation.table.count, []

        def noting_the_end(start_s, gate_s, detectors):
            ends_s.append(start_s + gate_s)
            return count(start_s, gate_s, detectors)

        emulation.table.count = noting_the_end
        device = emulation.bench.counter
        driver = device.driver_config().connect("counter", DriverContext(), device.detectors)
        with contextlib.closing(driver):
            driver.count(GATE_S)
            for pause_s in rng.uniform(0, GATE_S, gates):  # as a move would end: at any time
                time.sleep(pause_s)
                start_s = emulation.now_s
                driver.count(GATE_S)
                now_s = emulation.now_s
                ready_s = ends_s[-1] if free_running else start_s + GATE_S
                ready_s += DE2_SENDING_S * (keys["driver"] == "de2")
                yield now_s - start_s, now_s - ready_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gates", type=int, default=30)
    parser.add_argument("--transport", choices=("pty", "socket"))
    arguments = parser.parse_args()
    print(f"Gates of {GATE_S * 1000:g} ms; all times in ms.")
    print(f"{'counter':20}{'whole, mean':>13}{'driver, median':>16}{'95th centile':>14}")
    missed = []
    for name, (keys, free_running) in COUNTERS.items():
        times_s = list(measure(keys, free_running, arguments.gates, arguments.transport))
        whole_ms, added_ms = np.transpose(times_s) * 1000
        median_ms, high_ms = np.percentile(added_ms, [50, 95])
        print(f"{name:20}{whole_ms.mean():13.0f}{median_ms:16.1f}{high_ms:14.1f}")
        missed += [name] * bool(median_ms >= TARGET_MS)
    if missed:
        sys.exit(f"Not under {TARGET_MS:g} ms: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
