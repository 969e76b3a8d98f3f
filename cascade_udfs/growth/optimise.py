"""The maximum of a log-likelihood within a box: by Newton's method, or in the hard cases by scipy's L-BFGS-B."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.compiled import Floats, compiled

Derivatives = tuple[float, Floats, Floats]  # The log-likelihood at a point, its gradient and its Hessian.
Objective = Callable[[Floats], Derivatives]

NEWTON_STEPS = 30
MAX_ITERATIONS = 500  # Of scipy.
_HALVINGS = 12  # Of a Newton step that leads down.
_ROUNDING = 1e-13  # Of the log-likelihood, for each choice.
_CLEAR_FALL = 1e-5  # For each choice: the least curvature, or slope at a side of the box, that makes a clear peak.
_NEWTONS_GOAL = 1e-6  # From the true maximum, in standard errors.
_FURTHEST = 0.02  # From the true maximum, in standard errors, for a result that counts as converged.
_SCALE = 5.0  # scipy's first step is the gradient. Scaled, it stays clear of the box's corners.
_ONE_PEAK_FROM = 2000  # Choices. With fewer, a likelihood often has several peaks.


class Maximum(NamedTuple):
    """Where a search ended."""

    point: Floats
    log_likelihood: float
    converged: bool
    flatness: Floats  # The inverse of the curvature there. Zero along a side of the box that holds the point.


@compiled
def _step_from(
    point: Floats, gradient: Floats, hessian: Floats, box: Floats, choices: int
) -> tuple[Floats, float, Floats, bool]:
    """Give Newton's step, its length in standard errors, the flatness, and whether the likelihood falls all around.

    The step is along the axes on which the box does not hold the point. Each curvature counts by its size, so the step
    leads up even where the likelihood is not concave. Its length is infinite if the derivatives are not finite.
    """
    move = np.zeros(len(point))
    flatness = np.zeros((len(point), len(point)))
    is_held = ((point <= box[:, 0]) & (gradient <= 0)) | ((point >= box[:, 1]) & (gradient >= 0))
    free = np.flatnonzero(~is_held)
    is_held_clearly = bool((np.abs(gradient[is_held]) > _CLEAR_FALL * choices).all())
    if not len(free):
        return move, 0.0, flatness, is_held_clearly
    of_free = hessian[free][:, free]
    if not np.isfinite(of_free.sum() + gradient[free].sum()):
        return move, np.inf, flatness, False

    curvatures, directions = np.linalg.eigh(-of_free)
    inverses = 1 / (np.abs(curvatures) + 1e-8 * choices)
    for row, axis in enumerate(free):
        for column, other in enumerate(free):
            flatness[axis, other] = (directions[row] * inverses * directions[column]).sum()
            move[axis] += flatness[axis, other] * gradient[other]
    length = np.sqrt(abs((move[free] * gradient[free]).sum()))
    return move, length, flatness, is_held_clearly and curvatures[0] > _CLEAR_FALL * choices


@compiled
def _moved(point: Floats, move: Floats, share: float, box: Floats) -> Floats:
    return np.minimum(np.maximum(point + share * move, box[:, 0]), box[:, 1])


def _by_newton(objective: Objective, point: Floats, box: Floats, choices: int) -> Maximum | None:
    """Give the peak above a point, or None if a few steps lead to no clear one."""
    value, gradient, hessian = objective(point)
    for _ in range(NEWTON_STEPS):
        move, length, flatness, falls_clearly = _step_from(point, gradient, hessian, box, choices)
        if length == np.inf:
            return None
        if length < _NEWTONS_GOAL:
            return Maximum(point, value, True, flatness) if falls_clearly else None
        lowest = value - _ROUNDING * choices
        for halvings in range(_HALVINGS):
            further = _moved(point, move, 0.5**halvings, box)
            value, gradient, hessian = objective(further)
            if value > lowest:
                break
        else:
            return None
        point = further
    return None


def _by_scipy(objective: Objective, start: Floats, box: Floats, choices: int) -> Maximum:
    """It has converged if one more Newton step is short in standard errors, of which scipy knows nothing."""
    from scipy import optimize  # Slow to import, and most tasks never need it.

    def cost(scaled: Floats) -> tuple[float, Floats]:
        value, gradient, _ = objective(scaled / _SCALE)
        return -value / choices, gradient / (-_SCALE * choices)

    options = {"ftol": 1e-16, "gtol": 1e-10, "maxiter": MAX_ITERATIONS, "maxls": 40}
    bounds = box * _SCALE
    found = optimize.minimize(cost, start * _SCALE, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    point = np.select([found.x <= bounds[:, 0], found.x >= bounds[:, 1]], list(box.T), found.x / _SCALE)
    value, gradient, hessian = objective(point)
    _, length, flatness, _ = _step_from(point, gradient, hessian, box, choices)
    return Maximum(point, value, length < _FURTHEST, flatness)


def maximise(objective: Objective, starts: Sequence[Sequence[float]], box: Floats, choices: int) -> Maximum:
    """The highest point found. Starts after the first are tried only where its result leaves room for doubt."""
    choices = max(choices, 1)
    found = []
    for start in np.array(starts, np.float64):
        end = _by_newton(objective, start, box, choices) or _by_scipy(objective, start, box, choices)
        found.append(end if end.converged else _by_scipy(objective, end.point, box, choices))
        if len(found) == 1 and end.converged and choices >= _ONE_PEAK_FROM:
            is_inside = (box[:, 0] < end.point) & (end.point < box[:, 1])
            if is_inside.all():
                break
    return max(found, key=lambda each: each.log_likelihood + _FURTHEST**2 * each.converged)
