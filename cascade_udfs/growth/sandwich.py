"""Standard errors and a comparison of models that need only that threads are independent of each other."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cascade_udfs.growth.choices import Slopes
from cascade_udfs.trees.compiled import Flags, Floats, compiled

_LEAST_INFORMATION = 1e-7  # Of one choice. Less is what is left where a search stopped on its way to infinity.
_LEAST_SPREAD = 1e-3  # Of the error that the model itself implies. Less is rounding: the threads are all alike.


@compiled
def _inverse(information: Floats) -> Floats:
    """A direction with no information gets a huge variance. Scaling first keeps the others' digits."""
    count = len(information)
    scale = np.sqrt(np.maximum(np.diag(information), 1e-100))
    correlations = np.eye(count)
    for row in range(count):
        for column in range(row):
            correlation = information[row, column] / scale[row] / scale[column]
            correlations[row, column] = correlations[column, row] = min(max(correlation, -1), 1)
    values, vectors = np.linalg.eigh(correlations)
    stretched = vectors / np.maximum(values, 1e-14)
    inverse = np.empty((count, count))
    for row in range(count):
        for column in range(count):
            inverse[row, column] = (stretched[row] * vectors[column]).sum() / scale[row] / scale[column]
    return inverse


@compiled
def _spread(gradients: Floats, weights: Floats, bread: Floats, is_determined: Flags) -> tuple[Floats, Floats]:
    """For each parameter, the sums over threads of the square and of the fourth power of g × `bread`."""
    count = len(bread)
    squares, fourths = np.zeros(count), np.zeros(count)
    for column in np.flatnonzero(is_determined):
        of_squares = of_fourths = 0.0
        for thread, times in enumerate(weights):
            share = 0.0
            for row in range(count):
                share += gradients[thread, row] * bread[row, column]
            of_squares += times * share**2
            of_fourths += times * share**4
        squares[column], fourths[column] = of_squares, of_fourths
    return squares, fourths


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
    is_determined = inverse.diagonal() * choices * _LEAST_INFORMATION < np.maximum(values**2, 1)
    variances, fourths = _spread(slopes.gradients, weights, inverse, is_determined)
    is_shown = (variances > _LEAST_SPREAD**2 * inverse.diagonal()) & (threads > is_determined.sum())
    variances[~is_shown] = np.nan
    unevenness = fourths / variances**2 - 1 / threads
    freedom = np.minimum(2 / np.maximum(unevenness, 1e-12), max(threads - 1, 1))
    widest = variances
    if flatness is not None:
        widest = np.maximum(variances, _spread(slopes.gradients, weights, flatness, is_determined)[0])
    return Errors(np.sqrt(variances), stdtrit(freedom, 0.975) * np.sqrt(widest), is_determined)


def z_behind(excess_aic: float, differences: Floats, weights: Floats, cascades: int) -> float | None:
    """Vuong's statistic, from each thread's difference in log-likelihood. None if that never varies."""
    if excess_aic == 0:
        return 0.0
    shares = weights / weights.sum()
    deviations = differences - (shares * differences).sum()
    variance = (shares * deviations**2).sum() * cascades / max(cascades - 1, 1)
    return float(excess_aic / 2 / np.sqrt(cascades * variance)) if variance > 1e-8 else None
