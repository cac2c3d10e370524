"""Good counts for a probe: choose the gate, and hold while the source is out of order."""

from collections.abc import Sequence
from functools import partial

from labchsh.bench.run_keys import RunKeys
from labchsh.decisions import Group
from labchsh.errors import SourceError
from labchsh.records import Acquisition, Phase
from labchsh.running.rate_watch import RateWatch
from labchsh.running.recorder import Journal

_FIRST_GATE_S = 0.1
_LONGEST_PROBE_S = 30.0
_LONGEST_GATE_S = 3600.0
_PAIRS_FOR_A_RATE = 30
_CONTROL_PAIRS = 200
_LONGEST_PAUSE_S = 30.0
# Some counters lose a gate whenever its length changes.
_GATE_HYSTERESIS = 0.05
_EMPTY = "no coincidence in this gate"
_RATES_ACCEPTED = "The operator accepted the present rates as the new normal."


class Sampler:
    def __init__(
        self, journal: Journal, keys: RunKeys, detectors: int, accept_rates: bool = False
    ) -> None:
        self._journal, self._keys = journal, keys
        self._watch = RateWatch(detectors, keys.rate_tolerance)
        self._accept_rates = accept_rates
        self._control: Group = ()
        self.search_gate_s = keys.dwell_s or _FIRST_GATE_S

    def measure(
        self, group: Group, phase: Phase, iteration: int, pairs: float, need_pairs: bool = True
    ) -> list[Acquisition]:
        """The gates to use. Any others that it took stay in the log, marked."""
        stretch, suspect, held_s = 1.0, None, 0.0
        while True:
            if self._watch.pair_rate_hz is None and (kept := self._probe(group, phase, iteration)):
                return kept
            start_s = self._journal.tally.elapsed_s
            gate_s = stretch * self._gate_s(group, phase, pairs)
            if gate_s > _LONGEST_GATE_S:
                gate_s = _LONGEST_GATE_S
                self._journal.warn(
                    "long gate",
                    "At this rate the pairs asked for need gates of over an hour, so there are "
                    "fewer. Ask for fewer pairs, or for more run.verify_rounds.",
                )
            judge = partial(self._judge, phase, need_pairs)
            gates = self._journal.take(group, phase, iteration, gate_s, judge)
            doubt = gates[-1].doubt
            if not doubt:
                self._accept(group, gates)
                return gates
            if doubt == _EMPTY:
                # Longer and longer, until a pair arrives or the watch can call it a fault.
                self._watch.accept(gates)
                stretch *= 2
                continue
            held_s = self._add_held_s(held_s, start_s, doubt)
            held_s, source_was_well = self._hold(doubt, iteration, held_s)
            if source_was_well:
                self._watch.excuse_dark_ports(gates)
                if suspect:
                    self._watch.excuse_rates(suspect, gates)
            suspect = gates if source_was_well else None

    def _judge(
        self, phase: Phase, need_pairs: bool, gates: Sequence[Acquisition]
    ) -> tuple[Phase, str]:
        return phase, self._watch.doubt(gates) or _EMPTY * (need_pairs and not _pairs(gates))

    def _accept(self, group: Group, gates: Sequence[Acquisition]) -> None:
        self._watch.accept(gates)
        self._control = group
        if self._journal.live:
            self._accept_rates = False  # the rates are as they were, and a later change is a fault
            if detector := self._watch.silent_detector():
                raise SourceError(
                    f"{detector} detector has counted nothing, which has misled the search. Switch "
                    "it on and start a new run; if that port has none, set counter.detectors = 2."
                )

    def _gate_for(self, group: Group, pairs: float) -> float:
        rate_hz = self._watch.pair_rate_hz or 1 / _LONGEST_PROBE_S
        return pairs / (rate_hz * self._watch.exposure_s(len(group)))

    def _gate_s(self, group: Group, phase: Phase, pairs: float) -> float:
        wanted_s = self._gate_for(group, pairs)
        if phase != "search":
            return wanted_s
        if self._keys.dwell_s is None and abs(wanted_s / self.search_gate_s - 1) > _GATE_HYSTERESIS:
            self.search_gate_s = wanted_s
        return self.search_gate_s

    def _probe(self, group: Group, phase: Phase, iteration: int) -> list[Acquisition] | None:
        """Learn the rate. A search keeps the gates if they happen to be long enough."""
        enough = 1 if self._keys.dwell_s else min(self._keys.pairs / 2, _PAIRS_FOR_A_RATE)

        def judge(gates: Sequence[Acquisition]) -> tuple[Phase, str]:
            doubt = self._watch.doubt(gates)
            keep = phase == "search" and _pairs(gates) >= enough and not doubt
            return ("search" if keep else "probe"), doubt

        gate_s = self.search_gate_s if phase == "search" else _FIRST_GATE_S
        held_s = wait_s = 0.0
        while True:
            start_s = self._journal.tally.elapsed_s
            first_guess: Phase = "search" if phase == "search" else "probe"
            gates = self._journal.take(group, first_guess, iteration, gate_s, judge, wait_s)
            pairs, longest = _pairs(gates), gate_s >= _LONGEST_PROBE_S
            if doubt := gates[-1].doubt:
                if not wait_s:
                    self._journal.note("hold", f"Holding: {doubt}")
                held_s, wait_s = self._add_held_s(held_s, start_s, doubt), _next_pause_s(wait_s)
                continue
            if wait_s:
                self._journal.note("release", "The rates are steady. Going on.")
                wait_s = 0.0
            if gates[-1].phase == "search" or pairs >= (1 if longest else _PAIRS_FOR_A_RATE):
                self._accept(group, gates)
                return gates if gates[-1].phase == "search" else None
            if longest and self._journal.live:
                raise SourceError(
                    f"No coincidence arrived in {gate_s:g} s. Check the pump, the detectors, and "
                    "the counter's channels, window and delays; `labchsh monitor` shows the rates."
                )
            if not longest:
                gate_s = min(
                    gate_s * min(10, 2 * _PAIRS_FOR_A_RATE / (pairs + 1)), _LONGEST_PROBE_S
                )

    def _hold(self, doubt: str, iteration: int, held_s: float) -> tuple[float, bool]:
        """Count at the last good angles, where only the source can have changed, until it is well.

        Returns the time held, and whether the source was well from the first control on.
        """
        journal, wait_s = self._journal, 0.0
        journal.note("hold", f"Holding: {doubt}")
        while not self._new_rates_accepted():
            start_s = journal.tally.elapsed_s
            gate_s = min(self._gate_for(self._control, _CONTROL_PAIRS), _LONGEST_GATE_S)
            judge = partial(self._judge, "control", False)
            gates = journal.take(self._control, "control", iteration, gate_s, judge, wait_s)
            if not gates[-1].doubt:
                journal.note("release", "The rates are normal at the last good angles. Going on.")
                return held_s, wait_s == 0
            held_s = self._add_held_s(held_s, start_s, gates[-1].doubt)
            wait_s = _next_pause_s(wait_s)
        self._watch.forget()
        return 0.0, False

    def _new_rates_accepted(self) -> bool:
        journal = self._journal
        if self._accept_rates and not journal.replaying:
            self._accept_rates = False
            journal.note("rates_accepted", _RATES_ACCEPTED)
            return True
        return journal.was_noted("rates_accepted", _RATES_ACCEPTED)

    def _add_held_s(self, held_s: float, start_s: float, doubt: str) -> float:
        """Only time held in this process counts, so a resumed run waits anew."""
        if not self._journal.live:
            return 0.0
        held_s += self._journal.tally.elapsed_s - start_s
        if held_s > self._keys.max_hold_s:
            raise SourceError(
                f"The rates did not recover within run.max_hold_s = {self._keys.max_hold_s:g} s: "
                f"{doubt} Mend it and resume. If the new rates are right, resume with "
                "--accept-rates; if the source is always this restless, raise run.rate_tolerance."
            )
        return held_s


def _next_pause_s(wait_s: float) -> float:
    return min(max(1.0, 2 * wait_s), _LONGEST_PAUSE_S)


def _pairs(gates: Sequence[Acquisition]) -> int:
    return sum(sum(gate.counts.coincidences) for gate in gates)
