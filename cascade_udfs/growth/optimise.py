"""The maximum of a log-likelihood within a box, by scipy's L-BFGS-B, with a check that it is one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cascade_udfs.trees.compiled import Floats

Objective = Callable[[Floats], tuple[float, Floats]]  # The log-likelihood at a point, and its gradient.

MAX_ITERATIONS = 500
_SCALE = 5.0  # The optimiser's first step is the gradient. Scaled, it stays clear of the box's corners.
_FURTHEST = 0.02  # From the true maximum, in standard errors.
_ONE_PEAK_FROM = 2000  # Choices. With fewer, a likelihood often has several peaks.


class Maximum(NamedTuple):
    """Where a search ended."""

    point: Floats
    log_likelihood: float
    converged: bool
    flatness: Floats  # The inverse of the curvature there. Zero along a side of the box that holds the point.


def _examined(objective: Objective, point: Floats, box: Floats, choices: int) -> Maximum:
    """It has converged if one more Newton step is short in standard errors, of which scipy knows nothing."""
    value, gradient = objective(point)
    is_held = ((point <= box[:, 0]) & (gradient <= 0)) | ((point >= box[:, 1]) & (gradient >= 0))
    free, flatness = np.flatnonzero(~is_held), np.zeros((len(point), len(point)))
    steps = np.where(point < box.mean(axis=1), 1e-7, -1e-7)
    moved = point + np.diag(steps)
    hessian = np.array([(objective(moved[axis])[1] - gradient)[free] / steps[axis] for axis in free])
    if not np.isfinite(hessian).all():
        return Maximum(point, value, False, flatness)
    curvatures, directions = np.linalg.eigh(hessian.reshape(len(free), len(free)))
    flatness[np.ix_(free, free)] = (directions / (np.abs(curvatures) + 1e-8 * choices)) @ directions.T
    return Maximum(point, value, bool(gradient @ flatness @ gradient < _FURTHEST**2), flatness)


def _climb(objective: Objective, start: Floats, box: Floats, choices: int) -> Maximum:
    def cost(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = objective(scaled / _SCALE)
        return -value / choices, gradient / (-_SCALE * choices)

    options = {"ftol": 1e-16, "gtol": 1e-10, "maxiter": MAX_ITERATIONS, "maxls": 40}
    bounds = box * _SCALE
    found = optimize.minimize(cost, start * _SCALE, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    point = np.select([found.x <= bounds[:, 0], found.x >= bounds[:, 1]], list(box.T), found.x / _SCALE)
    return _examined(objective, point, box, choices)


def maximise(objective: Objective, starts: Sequence[Sequence[float]], box: Floats, choices: int) -> Maximum:
    """The highest point found. Starts after the first are tried only where its result leaves room for doubt."""
    choices, found = max(choices, 1), []
    for start in starts:
        end = _climb(objective, np.array(start, np.float64), box, choices)
        found.append(end if end.converged else _climb(objective, end.point, box, choices))
        is_inside = ((box[:, 0] < end.point) & (end.point < box[:, 1])).all()
        if len(found) == 1 and end.converged and is_inside and choices >= _ONE_PEAK_FROM:
            break
    return max(found, key=lambda each: each.log_likelihood + _FURTHEST**2 * each.converged)
