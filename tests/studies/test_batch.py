import numpy as np
import pytest

from labchsh.physics.chsh import chsh_value, correlation_matrix
from labchsh.physics.qubits import bloch_from_ket, haar_kets
from labchsh.physics.states import haar_state
from labchsh.strategies.cspsa.keys import Gains
from labchsh.strategies.cspsa.update import draw_perturbation, perturbed_kets, update_kets
from labchsh.studies import batch


def test_the_update_is_the_papers_formula():
    rng = np.random.default_rng(1)
    kets, delta = haar_kets(rng, (4,)), draw_perturbation(rng, (4, 2))
    step, perturbation = 1 / 8, 0.25 / 8 ** (1 / 6)
    moved = kets + step * (1.9 - 1.2) / (2 * perturbation * delta.conj())
    updated = update_kets(kets, delta, np.float64(1.9), np.float64(1.2), Gains(), 7)
    np.testing.assert_allclose(updated, moved / np.linalg.norm(moved, axis=1)[:, None])
    perturbed = [kets + perturbation * delta, kets - perturbation * delta]
    np.testing.assert_allclose(perturbed_kets(kets, delta, Gains(), 7), perturbed)


def test_a_batch_is_updated_like_its_rows_and_keeps_its_precision_and_layout():
    rng = np.random.default_rng(2)
    kets, delta = haar_kets(rng, (50, 4)), draw_perturbation(rng, (50, 4, 2))
    s = rng.uniform(-2, 2, (2, 50))
    packed = [np.asfortranarray(each, np.complex64) for each in (kets, delta)]
    together = update_kets(*packed, *s.astype(np.float32), Gains(), 3)
    alone = [update_kets(*row, Gains(), 3) for row in zip(kets, delta, *s, strict=True)]
    np.testing.assert_allclose(together, alone, atol=1e-5)
    assert (together.dtype, together.strides) == (np.complex64, packed[0].strides)


def test_the_batchs_s_is_that_of_the_physics_module():
    rng = np.random.default_rng(3)
    t = correlation_matrix(np.array([haar_state(rng) for _ in range(30)]))
    kets = haar_kets(rng, (30, 4)) * rng.uniform(0.5, 1.5, (30, 4, 1))
    e = batch._expectations(t.transpose(1, 2, 0), kets.transpose(1, 2, 0))
    np.testing.assert_allclose(batch.chsh(e), chsh_value(t, bloch_from_ket(kets)), atol=1e-5)


@pytest.mark.parametrize("count", [20_000, 20_001])
def test_the_batchs_directions_are_even_and_independent(count):
    delta = batch._perturbations(np.random.default_rng(4), count).reshape(8, count)
    assert set(delta.ravel().tolist()) == {1, -1, 1j, -1j}
    np.testing.assert_allclose(delta @ delta.conj().T / count, np.eye(8), atol=0.03)
    np.testing.assert_allclose(delta @ delta.T / count, 0, atol=0.03)
    assert abs(np.mean(delta[:, 1:] * delta[:, :-1].conj())) < 0.01
