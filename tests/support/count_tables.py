"""Count tables from closed forms and plain Jones matrices, not from the code under test."""

import itertools

import numpy as np

ALICE_DEG, BOB_DEG = (0, 45, 90, 135), (22.5, 67.5, 112.5, 157.5)
KETS = {"H": (1, 0), "V": (0, 1), "D": (1, 1), "A": (1, -1), "R": (1, 1j), "L": (1, -1j)}
STATE = np.array([0.6, 0.3j, -0.2 + 0.1j, 0.7]) / np.sqrt(0.99)
RHO = 0.9 * np.outer(STATE, STATE.conj()) + 0.1 * np.eye(4) / 4


def bell(alice_deg, bob_deg, visibility=0.9):
    """The chance of a coincidence behind two polarizers, for a noisy HH + VV."""
    return (1 + visibility * np.cos(2 * np.radians(alice_deg - bob_deg))) / 4


def classical(alice_deg, bob_deg):
    """The same for a mixture of HH and VV, which has no entanglement."""
    return (1 + np.cos(2 * np.radians(alice_deg)) * np.cos(2 * np.radians(bob_deg))) / 4


def chsh_rows(pairs=10_000, chance=bell):
    return [[a, b, round(pairs * chance(a, b))] for a, b in itertools.product(ALICE_DEG, BOB_DEG)]


def ports(alice_deg, bob_deg, pairs, chance=bell, reflected=(1, 1)):
    return [
        pairs * chance(alice_deg + 90 * i, bob_deg + 90 * j) * reflected[0] ** i * reflected[1] ** j
        for i in (0, 1)
        for j in (0, 1)
    ]


def probability(alice, bob, rho=RHO):
    ket = np.kron(alice, bob)
    return float((ket.conj() @ rho @ ket).real / np.vdot(ket, ket).real)


def label_rows(letters="HVDARL", pairs=1e6):
    return [
        [a + b, round(pairs * probability(KETS[a], KETS[b]))]
        for a, b in itertools.product(letters, repeat=2)
    ]


def plate(angle_deg, waves):
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    turn = np.array([[cos, -sin], [sin, cos]])
    return turn @ np.diag([1, np.exp(2j * np.pi * waves)]) @ turn.T


def passed_ket(qwp_deg, hwp_deg, qwp_first):
    quarter, half = plate(qwp_deg, 0.25), plate(hwp_deg, 0.5)
    return (half @ quarter if qwp_first else quarter @ half)[0].conj()


def text(header, rows, delimiter=","):
    lines = ([header.split(",")] if header else []) + rows
    return "".join(delimiter.join(map(str, line)) + "\n" for line in lines)
