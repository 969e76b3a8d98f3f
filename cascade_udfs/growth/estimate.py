"""From a log-likelihood at fixed values of γ to its maximum and a 95% interval.

The log-likelihood is concave and smooth, so a polynomial through the nearest nodes gives it between them.
"""

import math
from typing import NamedTuple

import numpy as np

from cascade_udfs.growth import likelihood
from cascade_udfs.growth.likelihood import NODE_U, NODES, POINTS, SPACING
from cascade_udfs.trees.compiled import Floats, Ints, compiled

_DROP = 3.841458820694124 / 2  # Half the 95th percentile of χ² with one degree of freedom (Wilks).
_STENCIL = 12


class Estimate(NamedTuple):
    """`gamma` is None where no finite value is best, and `note` then says why."""

    gamma: float | None
    gamma_low: float
    gamma_high: float
    log_likelihood: float
    note: str | None = None


@compiled
def _at(curve: Floats, u: float) -> float:
    """Lagrange's polynomial through the nodes nearest to u."""
    place = (u - NODE_U[0]) / SPACING
    first = min(max(int(place) - _STENCIL // 2 + 1, 0), POINTS - _STENCIL)
    total = 0.0
    for node in range(first, first + _STENCIL):
        above = below = 1.0
        for other in range(first, first + _STENCIL):
            if other != node:
                above *= place - other
                below *= node - other
        total += curve[node] * (above / below)
    return total


@compiled
def _peak(curve: Floats, low: float, high: float) -> float:
    """Bisect on the sign of the slope."""
    for _ in range(45):
        middle = (low + high) / 2
        if _at(curve, middle + 1e-5) > _at(curve, middle - 1e-5):
            low = middle
        else:
            high = middle
    return low


@compiled
def _crossing(curve: Floats, level: float, inside: float, outside: float) -> float:
    """The γ between two values of u at which the curve falls to a level, or ±∞ if it never does."""
    if _at(curve, outside) >= level:
        return math.copysign(math.inf, outside)
    for _ in range(55):
        middle = (inside + outside) / 2
        if _at(curve, middle) >= level:
            inside = middle
        else:
            outside = middle
    return math.sinh(inside)


def estimate(sums: Ints) -> Estimate:
    """The maximum-likelihood γ of what `log_likelihood_sums` gave, with its likelihood-ratio interval."""
    values = (sums[0, :POINTS] * 2.0**likelihood.LOW_BITS + sums[1, :POINTS]) * likelihood.UNIT
    only_largest = sums[1, likelihood.BELOW_LARGEST] == 0
    only_smallest = sums[1, likelihood.ABOVE_SMALLEST] == 0
    best = POINTS - 1 if only_largest else 0 if only_smallest else int(np.argmax(values))
    curve = values - values[best]
    u, note = NODE_U[best], None
    if only_largest and only_smallest:
        note = "no finite gamma: every reply chose among equal parents, so any gamma fits as well"
    elif only_largest:
        note = "no finite gamma: every reply chose the most popular parent, as in a star"
    elif only_smallest:
        note = "no finite gamma: every reply chose the least popular parent, as in a chain"
    elif best in (0, POINTS - 1):
        note = f"no gamma from {NODES[0]:.0f} to {NODES[-1]:.0f} is best"
    else:
        u = _peak(curve, NODE_U[best - 1], NODE_U[best + 1])
    top = _at(curve, u)
    low, high = (_crossing(curve, top - _DROP, u, NODE_U[end]) for end in (0, -1))
    return Estimate(None if note else math.sinh(u), low, high, float(values[best] + top), note)
