"""The simulated optical table: Poisson counts from where the plates really are."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from labchsh.bench.drivers import StageProfile
from labchsh.bench.schema import ARMS, Bench
from labchsh.bench.simulation_keys import SourceFault
from labchsh.physics.chsh import SETTING_NAMES, SIGNS, TERMS, correlation_matrix, horodecki_maximum
from labchsh.records import Counts, Truth
from labchsh_simulators.optics import ArmOptics, Jones, port_probabilities, retarder
from labchsh_simulators.rotor import Rotor

_SLICES_IN_MOTION = 8
_ROOM_LIGHT_PER_PAIR = 200.0


def simulated_profiles(bench: Bench) -> dict[str, StageProfile]:
    """The named drivers' stages, at the speed that [simulation] gives, if it does."""
    given = {
        "speed_deg_s": bench.simulation.stage_speed_deg_s,
        "acceleration_deg_s2": bench.simulation.stage_acceleration_deg_s2,
    }
    update = {key: value for key, value in given.items() if value is not None}
    return {name: profile.model_copy(update=update) for name, profile in bench.profiles().items()}


class OpticalTable:
    """Always has four detectors; a two-detector counter reads the transmitted ones."""

    def __init__(self, bench: Bench, rho: Jones, rng: np.random.Generator) -> None:
        self._keys = keys = bench.simulation
        self._rho = rho
        self._rng = rng
        self._arms = (ArmOptics(bench.alice, keys.alice), ArmOptics(bench.bob, keys.bob))
        self._dark_hz = np.repeat([keys.alice.dark_hz, keys.bob.dark_hz], 2)
        self.faults: list[SourceFault] = list(keys.faults)
        self.profiles = simulated_profiles(bench)
        self.rotors = {
            name: Rotor(profile, rng, keys.backlash_deg, keys.repeatability_deg)
            for name, profile in self.profiles.items()
        }

    def count(self, start_s: float, gate_s: float, detectors: int = 4) -> Counts:
        """One gate. Motion or a fault inside it shows in the counts."""
        end_s = start_s + gate_s
        edges = {start_s, end_s}
        if any(rotor.moved_between(start_s, end_s) for rotor in self.rotors.values()):
            edges.update(np.linspace(start_s, end_s, _SLICES_IN_MOTION + 1).tolist())
        for fault in self.faults:
            changes = (fault.start_s, fault.start_s + fault.duration_s)
            edges.update(time_s for time_s in changes if start_s < time_s < end_s)
        means = sum(
            self._rates_hz((begin + end) / 2) * (end - begin)
            for begin, end in itertools.pairwise(sorted(edges))
        )
        pp, pm, mp, mm, *unpaired = np.asarray(self._rng.poisson(means)).tolist()
        paired = (pp + pm, mp + mm, pp + mp, pm + mm)
        singles = tuple(map(sum, zip(paired, unpaired, strict=True)))
        if detectors == 2:
            return Counts(gate_s, (pp,), singles[::2])
        return Counts(gate_s, (pp, pm, mp, mm), singles)

    def truth(self, settings: Mapping[str, Mapping[str, float | None]], time_s: float) -> Truth:
        """S through the true plates at these dial angles, with perfect detectors."""
        jones = [
            arm.jones({kind: settings[name][f"{kind}_deg"] or 0.0 for kind in arm.kinds})
            for name, arm in zip(SETTING_NAMES, np.repeat(np.array(self._arms), 2), strict=True)
        ]
        s = 0.0
        for sign, (alice, bob) in zip(SIGNS, TERMS, strict=True):
            ports = port_probabilities(self._rho, jones[alice], self._drifted(jones[bob], time_s))
            s += sign * (2 * float(np.trace(ports)) - 1)
        return Truth(s=s, s_max=float(horodecki_maximum(correlation_matrix(self._rho))))

    def _rates_hz(self, time_s: float) -> NDArray[np.float64]:
        """Four coincidence rates, then each detector's rate of clicks that are in none."""
        keys, (alice, bob) = self._keys, self._arms
        dials = [
            {kind: self.rotors[f"{side}_{kind}"].plate_deg(time_s) for kind in arm.kinds}
            for side, arm in zip(ARMS, self._arms, strict=True)
        ]
        swing = keys.rate_drift * math.sin(math.tau * time_s / keys.rate_drift_period_s)
        pumped, alive, stray_hz = self._fault_state(time_s)
        ports_hz = (keys.pair_rate_hz * (1 + swing) * pumped) * port_probabilities(
            self._rho, alice.jones(dials[0]), self._drifted(bob.jones(dials[1]), time_s)
        )
        to_alice = alice.detection * alice.coupling(dials[0])
        to_bob = bob.detection * bob.coupling(dials[1])
        pairs_hz = to_alice @ ports_hz @ to_bob.T
        singles_hz = (self._dark_hz + stray_hz) + np.concatenate(
            [
                to_alice @ ports_hz.sum(axis=1) / keys.alice.heralding,
                to_bob @ ports_hz.sum(axis=0) / keys.bob.heralding,
            ]
        )
        if alive is not None:
            singles_hz, pairs_hz = singles_hz * alive, pairs_hz * np.outer(alive[:2], alive[2:])
        if keys.window_ns:
            pairs_hz = pairs_hz + np.outer(singles_hz[:2], singles_hz[2:]) * keys.window_ns * 1e-9
        paired_hz = np.concatenate([pairs_hz.sum(axis=1), pairs_hz.sum(axis=0)])
        return np.concatenate([pairs_hz.ravel(), np.maximum(singles_hz - paired_hz, 0)])

    def _fault_state(self, time_s: float) -> tuple[bool, NDArray[np.float64] | None, float]:
        """Whether the pump is on, which detectors work if not all do, and the stray light."""
        active = [f for f in self.faults if f.start_s <= time_s < f.start_s + f.duration_s]
        kinds = {fault.kind for fault in active}
        dead = {fault.detector for fault in active if fault.kind == "dead_detector"}
        alive = np.array([float(index not in dead) for index in range(4)]) if dead else None
        stray_hz = _ROOM_LIGHT_PER_PAIR * self._keys.pair_rate_hz * ("room_light" in kinds)
        return "blocked" not in kinds, alive, stray_hz

    def _drifted(self, bob: Jones, time_s: float) -> Jones:
        """Bob's fibre slowly turns the Poincaré sphere about an axis between H and D."""
        turn_deg = self._keys.polarization_drift_deg_h * time_s / 3600
        return bob @ retarder(22.5, turn_deg / 360) if turn_deg else bob
