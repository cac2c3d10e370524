"""The state behind a table, and the settings that make the most of it."""

import numpy as np
from scipy.special import chdtrc, xlogy
from threadpoolctl import threadpool_limits

from labchsh.analysers.plate_optics import PlatePair
from labchsh.bench.schema import ARMS
from labchsh.count_tables.analysis.results import TomographyResult
from labchsh.count_tables.model import CountTable, TableOptions, port_efficiencies
from labchsh.count_tables.reading.settings import ideal_analyser, known_analyser
from labchsh.errors import InputError
from labchsh.physics import chsh
from labchsh.physics.entanglement import concurrence, purity
from labchsh.physics.qubits import Complexes, Reals, as_bloch
from labchsh.physics.states import BELL_KETS, bell_state
from labchsh.physics.tomography import fit_state, projection_design

MAX_PROJECTIONS = 5000
FULL_RANK = 16
_RESAMPLES = 100
# Angles read back from stages scatter, which must not pass for another dimension.
_LEAST_SINGULAR_VALUE = 0.01
_POOR_FIT_LEVEL = 0.001
_FEW_PAIRS = 2000


def rank(table: CountTable) -> int:
    """How many of a state's 16 parameters (the rate among them) the rows determine."""
    vectors = np.unique(np.hstack(table.projections()).round(3), axis=0)
    values = np.linalg.svd(projection_design(vectors[:, :3], vectors[:, 3:]), compute_uv=False)
    return int(np.sum(values > _LEAST_SINGULAR_VALUE * values[0]))


def merged(table: CountTable, options: TableOptions) -> tuple[Reals, Reals, Reals, Reals]:
    """The arguments of `fit_state`, with equal projections added up."""
    readings = table.readings
    efficiencies = port_efficiencies(*(options.efficiency or (1, 1)))[: readings.counts.shape[1]]
    vectors = np.hstack(table.projections())
    _, first, group = np.unique(
        vectors.round(3) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    if len(first) > MAX_PROJECTIONS:
        raise InputError(
            f"it has {len(first):,} different projections; the limit for tomography is "
            f"{MAX_PROJECTIONS:,}. Give a part of the rows."
        )
    counts = np.bincount(group.ravel(), readings.counts.ravel())
    exposure = np.bincount(group.ravel(), np.outer(readings.exposure, efficiencies).ravel())
    return vectors[first, :3], vectors[first, 3:], counts.astype(float), exposure.astype(float)


def analyze_tomography(table: CountTable, options: TableOptions) -> TomographyResult:
    alice, bob, counts, exposure = merged(table, options)
    rho = fit_state(alice, bob, counts, exposure)
    expected = projection_design(alice, bob) @ chsh.pauli_coefficients(rho).ravel() * exposure
    expected = expected.clip(1e-300) * counts.sum() / expected.sum()
    errors: list[float | None] = [None] * 3
    chi2_per_dof = None
    warnings: list[str] = []
    if not table.readings.not_poisson:
        rng = np.random.default_rng(0)
        with threadpool_limits(1):
            draws = [
                _figures(fit_state(alice, bob, resampled, exposure))
                for resampled in rng.poisson(expected, (_RESAMPLES, len(counts)))
                if resampled.any()
            ]
        errors = np.std(draws, axis=0, ddof=1).tolist()
        chi2_per_dof, warnings = _fit_quality(counts, expected)
    correlations = chsh.correlation_matrix(rho)
    s_max, entanglement, pureness = _figures(rho)
    arms = [
        known_analyser(options, arm) or settings.analyser or ideal_analyser(arm, PlatePair())
        for arm, settings in zip(ARMS, (table.alice, table.bob), strict=True)
    ]
    linear = (arms[0].linear_only, arms[1].linear_only)
    owners = [arms[0], arms[0], arms[1], arms[1]]
    best = chsh.horodecki_settings(correlations, linear)
    dials = [arm.solutions(as_bloch(target))[0] for arm, target in zip(owners, best, strict=True)]
    reached = [arm.transmitted(angles) for arm, angles in zip(owners, dials, strict=True)]
    return TomographyResult(
        s_max=s_max,
        s_max_error=errors[0],
        s_linear=chsh.chsh_value(
            correlations, chsh.horodecki_settings(correlations, linear=(True, True))
        ),
        concurrence=entanglement,
        concurrence_error=errors[1],
        purity=pureness,
        purity_error=errors[2],
        fidelities={name: np.trace(rho @ bell_state(name)).real for name in BELL_KETS},
        chi2_per_dof=chi2_per_dof,
        density_matrix={"real": rho.real.tolist(), "imag": rho.imag.tolist()},
        settings={
            name: arm.as_result(angles)
            for name, arm, angles in zip(chsh.SETTING_NAMES, owners, dials, strict=True)
        },
        s_at_settings=chsh.chsh_value(correlations, reached),
        plate_order={
            arm.side: list(arm.mounts if arm.plates.qwp_first else reversed(list(arm.mounts)))
            for arm in arms
        },
        warnings=warnings,
    )


def _figures(rho: Complexes) -> tuple[float, float, float]:
    s_max = float(chsh.horodecki_maximum(chsh.correlation_matrix(rho)))
    return s_max, concurrence(rho), purity(rho)


def _fit_quality(counts: Reals, expected: Reals) -> tuple[float | None, list[str]]:
    warnings = []
    if counts.sum() < _FEW_PAIRS:
        warnings.append(
            f"With only {counts.sum():.0f} pairs, the best S is biased by noise. Count for longer."
        )
    deviance = 2 * float(np.sum(xlogy(counts, counts) - xlogy(counts, expected)))
    freedom = len(counts) - FULL_RANK
    # A state on the boundary has fewer parameters to fit with: as few as 7 if it is pure.
    if chdtrc(len(counts) - 7, max(deviance, 0)) < _POOR_FIT_LEVEL:
        warnings.append(
            f"No state fits these counts within their noise (χ² = {deviance:.0f} for "
            f"{len(counts)} projections). Drift, plate errors or unequal detectors add errors "
            "that the error bars do not include."
        )
    return (deviance / freedom if freedom else None), warnings
