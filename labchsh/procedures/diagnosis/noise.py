"""Share out what a fit leaves over: to the pump, to each stage, and to nothing known.

Each has its own signature. Flicker scales a whole gate, and a stage's miss moves the counts along
their slope. The variances are found by restricted maximum likelihood, which allows for what the
fit has absorbed.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from labchsh.physics.qubits import Reals
from labchsh.procedures.diagnosis.survey import Survey
from labchsh.procedures.diagnosis.table_fit import TableFit

FLICKER, MISFIT, SINGLES_MISFIT = "flicker", "misfit", "singles misfit"
# Dark counts do not flicker, so the singles may follow the pairs by any of these shares.
_SINGLES_FOLLOW = (1.0, 0.4, 0.0)
# Without it, singles that are all paired would make the covariance singular.
_EXTRA_SINGLES_VARIANCE = 0.05
_STEPS = 6


@dataclass(frozen=True)
class Noise:
    names: list[str]
    """Of each component: FLICKER, a misfit, or a stage."""
    shapes: Reals
    """Each component's covariance at a variance of 1, by gate."""
    variances: Reals
    errors: Reals
    """The covariance of `variances`."""
    shot: Reals
    parameter_errors: Reals
    """The covariance of the fit's parameters under this noise."""

    def variance(self, name: str) -> tuple[float, float]:
        """With its standard error."""
        chosen = np.array([each == name for each in self.names], dtype=float)
        return float(chosen @ self.variances), float(np.sqrt(chosen @ self.errors @ chosen))

    def whitener(self, at_least: Mapping[str, float]) -> Reals:
        """With these rms values where the estimates are smaller."""
        variances = np.maximum(self.variances, [at_least.get(n, 0.0) ** 2 for n in self.names])
        return _whitener(self.shot + np.tensordot(variances, self.shapes, 1))


def rough_whitener(survey: Survey) -> Reals:
    """For the first fits, when nothing is known: 10 % of flicker, and 3 % of anything else."""
    own = _diagonal(survey.counts + 1 + (0.03 * survey.typical) ** 2)
    return _whitener(own + _along(0.1 * survey.counts))


def estimate_noise(fit: TableFit, *, paired: bool) -> Noise:
    """`paired` trusts that the singles hold the coincidences that the bench says they do."""
    model, prediction = fit.model, fit.prediction
    names, shapes = _components(fit)
    shot = _shot_noise(model.survey, np.maximum(prediction.counts, 0), paired)
    residuals = (model.survey.counts - prediction.counts)[..., None]
    variances = np.array([0.1 if name in model.stages else 0.01 for name in names]) ** 2
    for _ in range(_STEPS):
        whiten = _whitener(shot + np.tensordot(variances, shapes, 1))
        jacobian, left = whiten @ prediction.jacobian, whiten @ residuals
        flat = jacobian.reshape(-1, len(fit.values))
        root = _whitener(flat.T @ flat + np.diag(model.prior_weights)).T
        pull = flat.T @ left.ravel() - model.prior_weights * fit.values
        absorbed = jacobian @ root
        left = left - absorbed @ (root.T @ pull)[:, None]
        score, information = _score(whiten @ shapes @ whiten.mT, absorbed, left)
        # Fisher scoring, kept to variances that are not negative.
        scale = np.sqrt(information.diagonal()) + 1e-6
        inverse = _whitener(information / np.outer(scale, scale) + 1e-6 * np.eye(len(names)))
        target = inverse @ ((score + information @ variances) / scale)
        before, variances = variances, nnls(np.linalg.inv(inverse).T, target)[0] / scale
        if np.abs((variances - before) * scale).max() < 0.2:
            break
    errors = inverse.T @ inverse / np.outer(scale, scale)
    return Noise(names, shapes, variances, errors, shot, root @ root.T)


def _score(shapes: Reals, absorbed: Reals, left: Reals) -> tuple[Reals, Reals]:
    """The slope of the log likelihood, and the Fisher information. All is whitened."""
    count = len(shapes)
    moved = (shapes @ absorbed).reshape(count, -1, absorbed.shape[-1])
    inside = absorbed.reshape(moved.shape[1:]).T @ moved
    expected = np.einsum("cgkk->c", shapes) - np.einsum("cpp->c", inside)
    seen = (left.mT @ shapes @ left).reshape(count, -1).sum(axis=1)
    whole, cross, both = (
        (flat := each.reshape(count, -1)) @ flat.T for each in (shapes, moved, inside)
    )
    return (seen - expected) / 2, (whole - 2 * cross + both) / 2


def _components(fit: TableFit) -> tuple[list[str], Reals]:
    survey, counts = fit.model.survey, fit.prediction.counts
    singles = np.arange(counts.shape[1]) >= survey.outcomes
    found = [(MISFIT, _diagonal((survey.typical * ~singles) ** 2))]
    found += [(stage, _along(slope)) for stage, slope in fit.prediction.slopes.items()]
    for share in _SINGLES_FOLLOW if singles.any() else _SINGLES_FOLLOW[:1]:
        found.append((FLICKER, _along(counts * np.where(singles, share, 1.0))))
    if singles.any():
        found.append((SINGLES_MISFIT, _diagonal((survey.typical * singles) ** 2)))
    return [name for name, _ in found], np.array([shape for _, shape in found])


def _shot_noise(survey: Survey, counts: Reals, paired: bool) -> Reals:
    outcomes, columns = survey.outcomes, counts.shape[1]
    holds = np.eye(columns)  # which columns count each independent kind of event
    if paired and columns > outcomes:
        for outcome, detectors in enumerate(survey.detector_pairs):
            holds[outcome, np.add(detectors, outcomes)] = 1
    events = counts @ np.linalg.inv(holds)
    events[:, outcomes:] = np.maximum(
        events[:, outcomes:], _EXTRA_SINGLES_VARIANCE * counts[:, outcomes:]
    )
    return np.asarray(holds.T @ _diagonal(events + 1) @ holds)


def _along(vectors: Reals) -> Reals:
    return vectors[:, :, None] * vectors[:, None]


def _diagonal(variances: Reals) -> Reals:
    return variances[..., None] * np.eye(variances.shape[-1])


def _whitener(covariance: Reals) -> Reals:
    return np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float64)
