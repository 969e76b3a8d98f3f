"""The difference between two groups at equal size, with the interval that independent cascades give."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cascade_udfs.summaries.group_cells import Moments
from cascade_udfs.trees.compiled import Floats, Ints

_ALIKE_BY_CHANCE = 30  # With fewer cascades, that all have one score says nothing of the next.


class Estimate(NamedTuple):
    """A difference and its 95% interval. What cannot be had is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def around(cls, value: float, variance: float, freedom: float) -> "Estimate":
        """Give Student's interval, on at least one degree of freedom."""
        reach = float(stdtrit(max(freedom, 1), 0.975) * np.sqrt(variance))
        return cls(value, value - reach, value + reach)


def weights_of(first: Floats, second: Floats) -> Floats:
    """Give the weight of each size, from the two groups' numbers of cascades there."""
    return first * second / np.maximum(first + second, 1)


def matched(moments: Moments, pair: list[int], common: Ints) -> Estimate:
    """Compare two groups at the sizes that both have.

    Each group has its own variance at each size, as in Welch's test. One that shows none, as one cascade does,
    takes that of all groups, which any real difference only enlarges. The degrees of freedom are Satterthwaite's.
    """
    if not len(common):
        return Estimate()
    counts = moments.cascades[pair][:, common]
    means = moments.mean[pair][:, common]
    spreads = moments.spread[pair][:, common]
    weights = weights_of(*counts)
    weights /= weights.sum()
    difference = float(np.sum(weights * (means[0] - means[1])))

    variance = unevenness = 0.0
    for cascades, spread in zip(counts, spreads, strict=True):
        freedom = np.maximum(cascades - 1, 1)
        shares = weights**2 * np.where(spread > 0, spread / freedom, moments.variance[common]) / cascades
        variance += shares.sum()
        unevenness += np.sum(shares**2 / (freedom + 2))
    if variance:
        return Estimate.around(difference, variance, variance**2 / unevenness - 2)
    if counts.sum(axis=1).min() >= _ALIKE_BY_CHANCE:
        return Estimate(difference, difference, difference)
    return Estimate(difference)
