"""What each stage driver adds to a move, beyond the motion itself. The target is 10 ms.

The emulators run in real time, but answer at once: a device's own latency is not the driver's.
"""

import argparse
import contextlib
import sys
import time

import numpy as np

from labchsh.bench.problems import validated
from labchsh.motion.times import move_time_s
from labchsh.plugin import DriverContext
from labchsh_simulators.emulation import Emulation
from tests.support.rough_tables import rough

TARGET_MS = 10.0
STAGES = {
    "ELL14": {"driver": "elliptec", "duty_cycle": 1.0},
    "K10CR2": {"driver": "apt", "model": "K10CR2"},
    "KDC101": {"driver": "apt", "model": "KDC101"},
    "ESP": {"driver": "esp"},
    "SMC100": {"driver": "smc100"},
}


def overheads_ms(keys, moves):
    """Per move: the time beyond the motion, and that of the position check after a gate."""
    arm = {"order": ["hwp"], "hwp": keys}
    bench = validated(
        {"alice": arm, "bob": arm, "counter": {"driver": "tdc1"}, "simulation": rough()}
    )
    rng, rows = np.random.default_rng(0), []
    options = {keys["driver"]: {"instant": True}}
    with Emulation(bench, np.eye(4, dtype=complex) / 4, rng, options=options) as emulation:
        config = emulation.bench.alice.hwp.driver_config()
        mechanics = config.profile().model_copy(update={"overhead_s": 0.0})
        with contextlib.closing(config.connect("alice_hwp", DriverContext())) as stage:
            stage.prepare()
            for target_deg in rng.uniform(0, 10, moves):
                start_s = time.perf_counter()
                from_deg = stage.position_deg()
                checked_s = time.perf_counter()
                to_deg = stage.move_to(target_deg)
                extra_s = (
                    time.perf_counter() - checked_s - move_time_s(mechanics, to_deg - from_deg)
                )
                rows.append((extra_s, checked_s - start_s))
    return 1000 * np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=30)
    moves, medians = parser.parse_args().moves, []
    print(f"{'ms':8}{'median':>8}{'worst':>8}{'position check':>16}")
    for name, keys in STAGES.items():
        extra, check = overheads_ms(keys, moves).T
        medians.append(np.median(extra))
        print(f"{name:8}{medians[-1]:8.1f}{extra.max():8.1f}{np.median(check):16.1f}", flush=True)
    return int(max(medians) >= TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
