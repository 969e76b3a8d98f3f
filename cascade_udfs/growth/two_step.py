"""The two-step model: its likelihood and its growth.

A reply first takes the post or a comment, with the odds e^a · top^b · (1 + nested)^c for the post. It then takes a
comment by the weight α·children + age^−τ. The two steps share no parameter, so each is fitted alone.
"""

from typing import NamedTuple

import numpy as np

from cascade_udfs.growth.choices import Slopes, Threads, add_log_weight
from cascade_udfs.growth.models import MAX_RECENCY
from cascade_udfs.growth.optimise import Derivatives
from cascade_udfs.growth.streams import place_among, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

FIRST_BOX, FIRST_STARTS = np.array([[-100.0, 100.0]] * 3), ((0.0, 0.0, 0.0),)
# The second step's search is over τ and the share α / (1 + α), so that an infinite α is a side of the box.
SECOND_BOX, SECOND_STARTS = np.array([[0, 1 - 1e-9], [-MAX_RECENCY, MAX_RECENCY]]), ((0.05, 0.7), (0.5, 3.0))


@compiled_loop
def _logistic(log_odds: float) -> tuple[float, float, float]:
    """The post's probability, its logarithm, and the logarithm of its complement."""
    smaller = np.exp(-abs(log_odds))
    tail = np.log1p(smaller)
    chance = (1.0 if log_odds > 0 else smaller) / (1 + smaller)
    return chance, min(log_odds, 0.0) - tail, min(-log_odds, 0.0) - tail


@compiled
def _logs(largest: int) -> Floats:
    return np.log(np.maximum(np.arange(largest + 1), 1))


@compiled
def _powers(recency: float, oldest: int) -> tuple[Floats, Floats]:
    """By age: age^−τ with its first two derivatives; and their sums over the ages up to it."""
    powers, sums, logs = np.zeros((oldest + 1, 3)), np.zeros((oldest + 1, 3)), _logs(oldest)
    for age in range(1, oldest + 1):
        power = np.exp(-recency * logs[age])
        for order in range(3):
            powers[age, order] = power
            sums[age, order] = sums[age - 1, order] + power
            power *= -logs[age]
    return powers, sums


@compiled
def first_step(states: Ints, point: Floats) -> Derivatives:
    """Its log-likelihood at a, b and c, from a table of `Counts`."""
    total, gradient, hessian, logs = 0.0, np.zeros(3), np.zeros((3, 3)), _logs(states[-1, 0])
    for row in range(len(states)):
        node, top, choices, of_post = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        terms = (1.0, logs[top], logs[node - top])
        chance, if_post, if_not = _logistic(point[0] + point[1] * terms[1] + point[2] * terms[2])
        total += of_post * if_post + (choices - of_post) * if_not
        for axis in range(3):
            gradient[axis] += (of_post - choices * chance) * terms[axis]
            for other in range(3):
                hessian[axis, other] -= choices * chance * (1 - chance) * terms[axis] * terms[other]
    return total, gradient, hessian


@compiled_loop
def _add_term(gradient: Floats, hessian: Floats, count: int, share: float, children: int, power: Floats) -> float:
    """As `add_log_weight`, for a comment or a sum of comments. `power` is a row of `_powers`."""
    fresh, slope, bend = power[0], power[1], power[2]
    first = (children - fresh, (1 - share) * slope)
    second = ((0.0, -slope), (-slope, (1 - share) * bend))
    return add_log_weight(gradient, hessian, count, share * children + (1 - share) * fresh, first, second)


@compiled
def second_step(states: Ints, comments: Ints, point: Floats) -> Derivatives:
    """Its log-likelihood at a point of SECOND_BOX, from the tables of `Counts`."""
    powers, sums = _powers(point[1], states[-1, 0])
    total, gradient, hessian = 0.0, np.zeros(2), np.zeros((2, 2))
    for row in range(len(states)):
        others, of_comments = states[row, 0] - 1, states[row, 2] - states[row, 3]
        if of_comments:
            total += _add_term(gradient, hessian, -of_comments, point[0], others - states[row, 1], sums[others])
    for row in range(len(comments)):
        children, age = comments[row, 0], comments[row, 1]
        total += _add_term(gradient, hessian, comments[row, 2], point[0], children, powers[age])
    return total, gradient, hessian


@compiled_loop
def _add_first_step(
    slopes: Slopes, thread: int, times: float, values: Floats, terms: tuple[float, float, float], chosen: int
) -> float:
    """Give the chance that a comment is chosen. `terms` are what a, b and c multiply."""
    chance, if_post, if_not = _logistic(values[0] + values[1] * terms[1] + values[2] * terms[2])
    slopes.log_likelihoods[thread] += if_not if chosen else if_post
    for row in range(3):
        slopes.gradients[thread, row] += ((chosen == 0) - chance) * terms[row]
        for column in range(3):
            slopes.information[row, column] += times * chance * (1 - chance) * terms[row] * terms[column]
    return 1 - chance


class _Comments(NamedTuple):
    """The second step's α and its tables, from `_powers`."""

    popularity: float
    powers: Floats
    sums: Floats


@compiled_loop
def _add_second_step(
    slopes: Slopes, thread: int, times: float, model: _Comments, children: Ints, answered: Ints, chosen: int
) -> None:
    """`children` has one entry for each node so far. `times` includes the chance that a comment is chosen.

    The information needs every candidate. It takes all comments as leaves, and then corrects for the `answered`.
    """
    popularity, powers, sums = model
    node = len(children)
    nested = node - 1 - children[0]
    per_total = 1 / (popularity * nested + sums[node - 1, 0])
    mean_children, mean_slope = nested * per_total, sums[node - 1, 1] * per_total
    of_children, of_both, of_ages = 0.0, 0.0, sums[node - 1, 2]  # For a leaf, slope² ÷ weight is the second derivative.
    for other in answered:
        inverse, slope = 1 / (popularity * children[other] + powers[node - other, 0]), powers[node - other, 1]
        of_children += children[other] * children[other] * inverse
        of_both += children[other] * slope * inverse
        of_ages += slope * slope * inverse - powers[node - other, 2]
    slopes.information[3, 3] += times * (of_children * per_total - mean_children**2)
    slopes.information[3, 4] += times * (of_both * per_total - mean_children * mean_slope)
    slopes.information[4, 4] += times * (of_ages * per_total - mean_slope**2)
    slopes.information[4, 3] = slopes.information[3, 4]
    if chosen:
        weight = popularity * children[chosen] + powers[node - chosen, 0]
        slopes.log_likelihoods[thread] += np.log(weight * per_total)
        slopes.gradients[thread, 3] += children[chosen] / weight - mean_children
        slopes.gradients[thread, 4] += powers[node - chosen, 1] / weight - mean_slope


@compiled_loop
def _add_thread(
    slopes: Slopes,
    thread: int,
    times: float,
    threads: Threads,
    values: Floats,
    model: _Comments,
    logs: Floats,
    room: Ints,
) -> None:
    children, answered = room[0], room[1]
    start, answered_count = threads.starts[thread], 0
    children[0], children[1] = 1, 0
    for node in range(2, threads.ends[thread] - start):
        children[node] = 0
        if threads.is_orphan[start + node]:
            children[0] += 1
            continue
        chosen, top = threads.parents[start + node], children[0]
        of_comment = _add_first_step(slopes, thread, times, values, (1.0, logs[top], logs[node - top]), chosen)
        _add_second_step(slopes, thread, times * of_comment, model, children[:node], answered[:answered_count], chosen)
        answered[answered_count] = chosen
        answered_count += children[chosen] == 0
        children[chosen] += 1


@compiled
def add_slopes(threads: Threads, weights: Floats, values: Floats, slopes: Slopes) -> None:
    """Fill in `slopes`."""
    largest = (threads.ends - threads.starts).max()
    model = _Comments(values[3], *_powers(values[4], largest))
    logs, room = _logs(largest), np.empty((2, largest), np.int64)
    for thread, times in enumerate(weights):
        _add_thread(slopes, thread, times, threads, values, model, logs, room)


class Grower(NamedTuple):
    """The model, for trees up to some size."""

    values: Floats
    logs: Floats
    recencies: Floats  # By age, the sum of age^−τ up to it.


def grower_for(values: Floats, max_size: int) -> Grower:
    """From a, b, c, α and τ."""
    return Grower(values, _logs(max_size), np.append(0, np.cumsum(np.arange(1.0, max_size + 1) ** -values[4])))


@compiled
def grow_trees(grower: Grower, parents: Ints, offsets: Ints, keys: Ints) -> None:
    """Fill each tree from its own stream. The parent of a random nested reply is a comment drawn by its children."""
    values, answered = grower.values, np.empty(len(grower.logs), np.int64)
    for tree, key in enumerate(keys):
        parent, nested = parents[offsets[tree] : offsets[tree + 1]], 0
        parent[:2] = 0
        parent[0] = -1
        for node in range(2, len(parent)):
            log_odds = values[0] + values[1] * grower.logs[node - 1 - nested] + values[2] * grower.logs[1 + nested]
            if uniform(key, 3 * node) < 1 / (1 + np.exp(-log_odds)):
                parent[node] = 0
                continue
            of_recency = grower.recencies[node - 1]
            draw = uniform(key, 3 * node + 1) * (of_recency + values[3] * nested)
            if draw <= of_recency:
                parent[node] = node - place_among(grower.recencies, node - 1, draw)
            else:
                parent[node] = answered[int(uniform(key, 3 * node + 2) * nested)]
            answered[nested] = parent[node]
            nested += 1
