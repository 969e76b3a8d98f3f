"""The mean of some replicates, with its percentile-bootstrap 95% interval."""

from functools import lru_cache

import numpy as np

from cascade_udfs.growth.streams import stream
from cascade_udfs.trees.compiled import Floats, compiled, compiled_loop

_RESAMPLES = 1000
_TAIL = _RESAMPLES // 40
_NORMAL_END = 1.959963984540054
_FEWEST_EXPANDED = 10  # With fewer values, the expansion can be further off than resampling is.


@lru_cache(maxsize=1)
def _shares(length: int, seed: int) -> Floats:
    """For each value, its share of each resample."""
    generator = np.random.default_rng(abs(stream(seed, "bootstrap")))
    return np.ascontiguousarray((generator.multinomial(length, np.full(length, 1 / length), _RESAMPLES) / length).T)


@compiled_loop
def _lower_end(shifts: Floats, sign: float, spread: float, far: Floats) -> float:
    """Of the shifts times a sign, the one that has _TAIL below it. Only those that lie far out are ranked."""
    count = 0
    for bound in (-1.75 * spread, -1.4 * spread, -0.9 * spread, np.inf):
        count = 0
        for shift in shifts:
            far[np.uint64(count)] = sign * shift
            count += sign * shift < bound
        if count > _TAIL:
            break
    end = -np.inf
    for place in range(count):
        below = 0
        for other in range(count):
            below += far[other] < far[place]
        end = max(end, far[place] if below <= _TAIL else end)
    return sign * end


@compiled
def _ends(deviations: Floats, shares: Floats) -> Floats:
    """Sums are made in one order, where a matrix product's order would depend on BLAS and its threads."""
    ends, shifts, far = np.zeros((len(deviations), 2)), np.empty(_RESAMPLES), np.empty(_RESAMPLES + 1)
    for row in range(len(deviations)):
        squares, shifts[:] = 0.0, 0.0
        for value in range(len(shares)):
            deviation, its_shares = deviations[row, value], shares[value]
            squares += deviation * deviation
            for resample in range(_RESAMPLES):
                shifts[resample] += deviation * its_shares[resample]
        if squares:
            ends[row, 0] = _lower_end(shifts, 1.0, np.sqrt(squares) / len(shares), far)
            ends[row, 1] = _lower_end(shifts, -1.0, np.sqrt(squares) / len(shares), far)
    return ends


def _means(values: Floats) -> Floats:
    return values[:, 0] + (values - values[:, :1]).sum(axis=1) / values.shape[1]  # Exact where all are equal.


def mean_and_interval(values: Floats, seed: int) -> Floats:
    """For each row of values: their mean, and the two ends of its interval."""
    means = _means(values)
    ends = _ends(values - means[:, None], _shares(values.shape[1], seed))
    return np.column_stack([means, means + np.minimum(ends[:, 0], 0), means + np.maximum(ends[:, 1], 0)])


@compiled
def _expanded_ends(deviations: Floats) -> Floats:
    """Give the ends that endless resamples would have, by the Cornish–Fisher expansion of their mean's law."""
    ends = np.zeros((len(deviations), 2))
    length = deviations.shape[1]
    for row in range(len(deviations)):
        squares = cubes = fourths = least = most = 0.0
        for deviation in deviations[row]:
            squares += deviation**2
            cubes += deviation**3
            fourths += deviation**4
            least = min(least, deviation)
            most = max(most, deviation)
        if not fourths:
            continue
        skewness = cubes / (squares * np.sqrt(squares))
        kurtosis = fourths / squares**2 - 3 / length
        z = _NORMAL_END
        reach = z + (z**3 - 3 * z) * kurtosis / 24 - (2 * z**3 - 5 * z) * skewness**2 / 36
        lean = (z**2 - 1) * skewness / 6
        spread = np.sqrt(squares) / length
        ends[row, 0] = max(spread * (lean - reach), least)
        ends[row, 1] = min(spread * (lean + reach), most)
    return ends


def mean_and_expanded_interval(values: Floats, seed: int) -> Floats:
    """As `mean_and_interval`, for millions of rows: the ends come from the values' moments, with no resample drawn."""
    if values.shape[1] < _FEWEST_EXPANDED:
        return mean_and_interval(values, seed)
    means = _means(values)
    ends = _expanded_ends(values - means[:, None])
    return np.column_stack([means, means + ends[:, 0], means + ends[:, 1]])
