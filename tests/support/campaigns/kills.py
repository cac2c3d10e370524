"""SIGKILL at random moments, in dry runs and in runs through the drivers."""

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import labchsh
from labchsh.bench.problems import validated
from labchsh.log.reader import StoredRun, read_run, run_ids
from tests.support.benches import STRATEGIES
from tests.support.campaigns import child
from tests.support.campaigns.audit import Witness, emulated_bench
from tests.support.rough_tables import rough

_MOST_KILLS_PER_RUN = 8
# Roughly how long a start takes, and an acquisition in a dry run or through the drivers.
_START_S = 0.3
_GATE_S = {True: 0.003, False: 0.1}


def kill_campaign(kills: int, seed: int, folder: Path) -> Counter[str]:
    rng, tally, number = np.random.default_rng(seed), Counter(), 0
    while tally["kills"] < kills:
        database = folder / f"killed-{number}.db"
        most = min(_MOST_KILLS_PER_RUN, kills - tally["kills"])
        one_run = _dry if number % 3 < 2 else _live
        tally.update(one_run(number, seed, database, most, rng))
        number += 1
    return tally


def _dry(number: int, seed: int, database: Path, most: int, rng) -> Counter[str]:
    blocked = {"kind": "blocked", "start_s": 60, "duration_s": 60}
    bench = validated(
        {
            "counter": {"detectors": 2 if number % 5 == 4 else 4},
            "run": {"strategy": list(STRATEGIES)[number % len(STRATEGIES)], "max_acquisitions": 96},
            "simulation": rough(faults=[blocked]),
        }
    )
    undisturbed = database.with_suffix(".undisturbed")
    labchsh.run(bench, simulate=True, seed=seed + number, database=undisturbed)
    expected = read_run(undisturbed, 1)
    gates = len(expected.acquisitions)
    tally = _kill_and_resume(bench, True, seed + number, database, most, gates, rng)
    same = _substance(read_run(database, 1)) == _substance(expected)
    tally.update({"dry runs": 1, "FAILED: dry runs unlike an undisturbed one": int(not same)})
    return tally


def _live(number: int, seed: int, database: Path, most: int, rng) -> Counter[str]:
    emulation = emulated_bench(number // 3, seed)
    witness = Witness(emulation)
    with emulation:
        tally = _kill_and_resume(emulation.bench, False, seed, database, most, 32, rng)
    tally.update(witness.audit(read_run(database, 1)))
    tally["runs through the drivers"] += 1
    return tally


def _kill_and_resume(bench, simulate, seed, database, most, gates, rng) -> Counter[str]:
    tally, kept = Counter(), []
    while True:
        process, finished = child.start(bench, simulate, seed, database)
        doomed = tally["kills"] < most
        if not doomed:
            process.join(child.HANG_S)
        elif not tally["kills"] or rng.random() < 0.2:  # while it creates, connects or replays
            process.join(rng.uniform(0, _START_S))
        else:
            target = len(kept) + rng.integers(1, 2 * gates / _MOST_KILLS_PER_RUN)
            _wait_for_gate(process, finished, target)
            process.join(rng.uniform(0, _GATE_S[simulate]))
        killed = process.is_alive()
        process.kill()
        process.join()
        if process.exitcode > 0 or (killed and not doomed):
            raise RuntimeError(f"{database.name} hung, or ended with code {process.exitcode}")
        run = read_run(database, 1) if database.exists() and run_ids(database) else None
        rows = [(row.number, row.counts) for row in run.acquisitions] if run else []
        tally["FAILED: finished acquisitions lost"] += max(0, finished.value - len(rows))
        tally["FAILED: logs whose earlier rows changed"] += rows[: len(kept)] != kept
        kept = rows
        if run and run.result.status == "completed":
            return tally
        tally["kills"] += 1
        phase = run.acquisitions[-1].phase if rows else "start"
        tally[f"kills with the log at: {phase}"] += 1
        listed = run is None or run.result.status == "interrupted"
        tally["FAILED: killed runs not listed as interrupted"] += not listed


def _wait_for_gate(process, finished, number: int) -> None:
    deadline_s = time.monotonic() + child.HANG_S
    while finished.value < number and process.is_alive():
        if time.monotonic() > deadline_s:
            process.kill()
            raise RuntimeError("a run hung")
        time.sleep(0.001)


def _substance(run: StoredRun):
    rows = [replace(row, time_unix_s=0) for row in run.acquisitions]
    return rows, run.result.model_dump(exclude={"guid", "started_unix_s"})
