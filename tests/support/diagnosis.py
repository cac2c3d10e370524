"""Random rough tables with one fault or none, for the tests and the benchmark of a diagnosis.

Each case changes a table's keys and returns the bench keys that are due, or None where it does not
apply to that number of detectors.
"""

import itertools

from labchsh.bench.schema import ARMS
from labchsh.bench.simulation_keys import DETECTOR_NAMES, OUTCOME_NAMES
from tests.support.rough_tables import random_rough, rough

ORDERS = (["qwp", "hwp"], ["hwp", "qwp"])
PLATES = [f"{arm}.{dial}" for arm in ARMS for dial in ORDERS[0]]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_table(rng, detectors):
    """A Haar-random pure state, either order and direction, and zeros that may be anywhere."""
    simulation = random_rough(rng) | {"state": "haar"}
    keys = {"counter": {"detectors": detectors}, "simulation": simulation}
    for arm in ARMS:
        keys[arm] = {"order": pick(rng, ORDERS)}
        for dial in ORDERS[0]:
            keys[arm][dial] = {"direction": pick(rng, (1, -1))}
            simulation[arm][dial]["zero_error_deg"] = rng.uniform(-90, 90)
    return keys


def _four(keys):
    return keys["counter"]["detectors"] == 4


def _plate_with(keys, plate, **fault):
    arm, dial = plate.split(".")
    keys["simulation"][arm][dial] |= fault
    return {plate}


def _lone(keys, rng):
    for arm in ARMS:
        keys[arm]["order"] = ["hwp"]
    return set()


def stuck(keys, rng):
    return _plate_with(keys, pick(rng, PLATES), stuck_deg=rng.uniform(0, 180))


def stuck_lone(keys, rng):
    _lone(keys, rng)
    return _plate_with(keys, pick(rng, PLATES[1::2]), stuck_deg=rng.uniform(0, 180))


def against(keys, rng):
    _plate_with(keys, plate := pick(rng, PLATES), reversed=True)
    return {other for other in PLATES if other[0] == plate[0]}


def order(keys, rng, arms=None):
    for arm in (arms := arms or [pick(rng, ARMS)]):
        keys["simulation"][arm]["order"] = keys[arm]["order"][::-1]
    return {f"{arm}.order" for arm in arms}


def _exchanged(keys, rng, *, one_arm):
    pairs = [(a, b) for a, b in itertools.combinations(PLATES, 2) if (a[0] == b[0]) == one_arm]
    keys["simulation"]["exchanged_stages"] = pair = list(pick(rng, pairs))
    return set(pair)


def whole_arms(keys, rng):
    keys["simulation"]["exchanged_stages"] = list(ARMS)
    return {*PLATES, "counter.channels"}


def channels(keys, rng):
    """Any order but those that only exchange the ports of an arm, or leave two detectors be."""
    step = 1 if _four(keys) else 2
    orders = [
        list(cables)
        for cables in itertools.permutations(DETECTOR_NAMES)
        if "".join(name[0] for name in cables[::step]) != "aabb"[::step]
    ]
    keys["simulation"]["cables"] = pick(rng, orders)
    return {"counter.channels"}


def coincidence_counters(keys, rng):
    """Any order but those that exchanged ports give."""
    orders = [p for p in itertools.permutations(range(4)) if [k ^ p[0] for k in p] != [0, 1, 2, 3]]
    keys["simulation"]["coincidence_order"] = [OUTCOME_NAMES[k] for k in pick(rng, orders)]
    return {"counter.coincidence_counters"} if _four(keys) else None


def dead_detector(keys, rng):
    detector = pick(rng, range(0, 4, 1 if _four(keys) else 2))
    fault = {"kind": "dead_detector", "start_s": 0, "duration_s": 1e6, "detector": detector}
    keys["simulation"]["faults"] = [fault]
    return {"counter.channels"}


def accidentals(keys, rng):
    keys["simulation"]["window_ns"] = 10 ** rng.uniform(0, 2)
    keys["simulation"][pick(rng, ARMS)]["delays_ns"] = [200, 200]
    return {"counter.delays_ns"}


def gate(keys, rng):
    error_s = pick(rng, (-1, 1)) * rng.uniform(0.05, 0.2)
    keys["simulation"] |= pick(rng, ({"gate_error_s": error_s}, {"fixed_gate_s": 1.0}))
    return {"counter"}


def without_singles(case):
    def changed(keys, rng):
        keys["simulation"]["singles"] = False
        return case(keys, rng)

    return changed


def sound(**changes):
    def changed(keys, rng):
        keys["simulation"] |= {k: v(rng) if callable(v) else v for k, v in changes.items()}
        return set()

    return changed


def template(keys, rng):
    keys |= {"alice": {}, "bob": {}, "simulation": rough()}
    return set()


def _any_plate_fault(keys, rng):
    return FAULTS[pick(rng, ("stuck", "against", "order", "stages-in-arm", "stages-across"))](
        keys, rng
    )


def _on(table, case):
    return lambda keys, rng: table(keys, rng) | case(keys, rng)


_BELL = sound(state={"concurrence": 1.0})
FAULTS = {
    "stuck": stuck,
    "against": against,
    "order": order,
    "stages-in-arm": lambda keys, rng: _exchanged(keys, rng, one_arm=True),
    "stages-across": lambda keys, rng: _exchanged(keys, rng, one_arm=False),
    "whole-arms": whole_arms,
    "channels": channels,
    "coincidence-counters": coincidence_counters,
    "dead-detector": dead_detector,
    "accidentals": accidentals,
    "gate": gate,
    "stuck-lone": stuck_lone,
    "both-orders": lambda keys, rng: order(keys, rng, ARMS),
    "plate-fault-bell": _on(_BELL, _any_plate_fault),
    "plate-fault-no-singles": without_singles(_any_plate_fault),
}
SOUND = {
    "template": template,
    "random": sound(),
    "lone-plates": _lone,
    "no-singles": sound(singles=False),
    "dim": sound(pair_rate_hz=lambda rng: 10 ** rng.uniform(1.5, 2.5)),
    "bright": sound(pair_rate_hz=lambda rng: 10 ** rng.uniform(4, 5.5)),
    "product": sound(state={"concurrence": 0.0}),
    "unpolarized": sound(state=lambda rng: {"werner": rng.uniform(0, 0.05)}),
}
