"""The mean of some replicates, with its percentile-bootstrap 95% interval."""

from functools import lru_cache

import numpy as np

from cascade_udfs.growth.streams import stream
from cascade_udfs.trees.compiled import Floats, compiled

_RESAMPLES = 1000
_TAIL = _RESAMPLES // 40


@lru_cache(maxsize=1)
def _shares(length: int, seed: int) -> Floats:
    """For each value, its share of each resample."""
    generator = np.random.default_rng(abs(stream(seed, "bootstrap")))
    return np.ascontiguousarray((generator.multinomial(length, np.full(length, 1 / length), _RESAMPLES) / length).T)


@compiled
def _shifts(deviations: Floats, shares: Floats) -> Floats:
    """Added in one order, where a matrix product's order would depend on BLAS and its threads."""
    shifts = np.zeros((len(deviations), _RESAMPLES))
    for row in range(len(deviations)):
        for value in range(len(shares)):
            deviation = deviations[row, value]
            for resample in range(_RESAMPLES):
                shifts[row, resample] += deviation * shares[value, resample]
    return shifts


@compiled
def _tails(shifts: Floats, spreads: Floats) -> Floats:
    """Each row's value that has _TAIL below it, and that with _TAIL above. Only values far out are sorted."""
    ends, far = np.empty((len(shifts), 2)), np.empty(_RESAMPLES + 1)
    for row in range(len(shifts)):
        for side, sign in enumerate((1.0, -1.0)):
            count = 0
            for bound in (-1.75 * spreads[row], -1.3 * spreads[row], np.inf):
                count = 0
                for resample in range(_RESAMPLES):
                    far[count] = sign * shifts[row, resample]
                    count += far[count] < bound
                if count > _TAIL:
                    break
            ends[row, side] = sign * np.partition(far[:count], _TAIL)[_TAIL]
    return ends


def mean_and_interval(values: Floats, seed: int) -> Floats:
    """For each row of values: their mean, and the two ends of its interval."""
    means = values[:, 0] + (values - values[:, :1]).sum(axis=1) / values.shape[1]  # Exact where all are equal.
    deviations = values - means[:, None]
    spreads = np.sqrt((deviations**2).sum(axis=1)) / values.shape[1]
    ends = _tails(_shifts(deviations, _shares(values.shape[1], seed)), spreads)
    return np.column_stack([means, means + np.minimum(ends[:, 0], 0), means + np.maximum(ends[:, 1], 0)])
