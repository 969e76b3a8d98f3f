"""Standard errors and a comparison of models that need only that threads are independent of each other."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cascade_udfs.growth.choices import Slopes
from cascade_udfs.trees.compiled import Flags, Floats

_LEAST_INFORMATION = 1e-7  # Of one choice. Less is what is left where a search stopped on its way to infinity.
_LEAST_SPREAD = 1e-3  # Of the error that the model itself implies. Less is rounding: the threads are all alike.


def _inverse(information: Floats) -> Floats:
    """A direction with no information gets a huge variance. Scaling first keeps the others' digits."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-100))
    correlations = np.clip(information / scale[:, None] / scale, -1, 1)
    np.fill_diagonal(correlations, 1)
    values, vectors = np.linalg.eigh(correlations)
    return (vectors / np.maximum(values, 1e-14)) @ vectors.T / scale[:, None] / scale


class Errors(NamedTuple):
    """For each parameter. The first two are NaN where the threads do not differ enough to show them."""

    standard: Floats
    reach: Floats  # Half the width of the 95% interval.
    is_determined: Flags  # Whether the threads say anything about it.


def errors_of(slopes: Slopes, weights: Floats, values: Floats, choices: int, flatness: Floats | None) -> Errors:
    """A standard error is the root of the diagonal of H⁻¹ (Σ g gᵀ) H⁻¹. Each thread counts `weights` times.

    H is the curvature that the model expects. Where the model is wrong, the likelihood can be flatter than that, so
    the interval takes the larger of this error and the one that the observed `flatness` gives in place of H⁻¹.
    A variance that rests on a few large threads is itself uncertain, and Student's t allows for that, with
    Satterthwaite's degrees of freedom.
    """
    inverse, threads = _inverse(slopes.information), weights.sum()
    is_determined = np.diag(inverse) * choices * _LEAST_INFORMATION < np.maximum(values**2, 1)

    def shares(bread: Floats) -> Floats:
        return np.einsum("tp,pq->tq", slopes.gradients, np.where(is_determined, bread, 0)) ** 2

    def summed(by_thread: Floats) -> Floats:
        return np.einsum("t,tq->q", weights, by_thread)

    squares = shares(inverse)
    variances = summed(squares)
    is_shown = (variances > _LEAST_SPREAD**2 * np.diag(inverse)) & (threads > is_determined.sum())
    variances = np.where(is_shown, variances, np.nan)
    unevenness = summed((squares / variances) ** 2) - 1 / threads
    freedom = np.minimum(2 / np.maximum(unevenness, 1e-12), max(threads - 1, 1))
    widest = variances if flatness is None else np.maximum(variances, summed(shares(flatness)))
    return Errors(np.sqrt(variances), stdtrit(freedom, 0.975) * np.sqrt(widest), is_determined)


def z_behind(excess_aic: float, differences: Floats, weights: Floats, cascades: int) -> float | None:
    """Vuong's statistic, from each thread's difference in log-likelihood. None if that never varies."""
    if excess_aic == 0:
        return 0.0
    deviations = differences - np.average(differences, weights=weights)
    variance = np.average(deviations**2, weights=weights) * cascades / max(cascades - 1, 1)
    return float(excess_aic / 2 / np.sqrt(cascades * variance)) if variance > 1e-8 else None
