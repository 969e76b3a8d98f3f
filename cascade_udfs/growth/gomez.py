"""The model of Gómez, Kappen, Litvak and Kaltenbrunner (arXiv 1203.0652): its likelihood and its growth.

A node's weight is α·degree + β·[it is the post] + τ^age. Before node t arrives, the degrees add up to 2(t − 1).
"""

from typing import NamedTuple

import numpy as np

from cascade_udfs.growth.choices import Slopes, Threads, add_log_weight
from cascade_udfs.growth.optimise import Derivatives
from cascade_udfs.growth.streams import place_among, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

# The search is over the share of degree beside novelty, the share of the post's bias in all, and τ. An infinite α
# or β is then a side of a box, which an optimiser can reach.
BOX = np.array([[0, 1 - 1e-9], [0, 1 - 1e-9], [1e-6, 1]])
# With few threads the likelihood can have a second peak at a low τ, which only the last start leads to.
STARTS = ((0.1, 0.5, 0.8), (0.5, 0.3, 0.3), (0.02, 0.3, 0.99), (0.5, 0.7, 0.02))
_LEAST_WEIGHT = 1e-150  # τ^age would otherwise underflow, and a choice be impossible.


@compiled
def _powers(novelty: float, oldest: int, shift: int) -> tuple[Floats, Floats]:
    """By age: τ^(age − shift) with its first two derivatives; and their sums over the ages up to it."""
    powers, sums = np.zeros((oldest + 1, 3)), np.zeros((oldest + 1, 3))
    for age in range(1, oldest + 1):
        exponent = age - shift
        powers[age, 0] = max(novelty**exponent, _LEAST_WEIGHT)
        powers[age, 1] = exponent * powers[age, 0] / novelty
        powers[age, 2] = (exponent - 1) * powers[age, 1] / novelty
        for order in range(3):
            sums[age, order] = sums[age - 1, order] + powers[age, order]
    return powers, sums


@compiled_loop
def _add_term(
    gradient: Floats, hessian: Floats, count: int, point: Floats, degree: int, post: int, power: Floats
) -> float:
    """As `add_log_weight`, for a node or a sum of nodes. `power` is a row of `_powers`."""
    of_degree, of_post = point[0], point[1]
    of_age, of_rest = 1 - of_degree, 1 - of_post
    fresh, slope, bend = power[0], power[1], power[2]
    rest = of_degree * degree + of_age * fresh
    first = (of_rest * (degree - fresh), post - rest, of_rest * of_age * slope)
    second = (
        (0.0, fresh - degree, -of_rest * slope),
        (fresh - degree, 0.0, -of_age * slope),
        (-of_rest * slope, -of_age * slope, of_rest * of_age * bend),
    )
    return add_log_weight(gradient, hessian, count, of_post * post + of_rest * rest, first, second)


@compiled
def log_likelihood(states: Ints, comments: Ints, point: Floats) -> Derivatives:
    """At a point of BOX, from the tables of `Counts`."""
    powers, sums = _powers(point[2], states[-1, 0], 1)
    total, gradient, hessian = 0.0, np.zeros(3), np.zeros((3, 3))
    choices_by_node = np.zeros(len(powers), np.int64)
    for row in range(len(states)):
        node, top, of_post = states[row, 0], states[row, 1], states[row, 3]
        choices_by_node[node] += states[row, 2]
        if of_post:
            total += _add_term(gradient, hessian, of_post, point, top, 1, powers[node])
    for row in range(len(comments)):
        children, age = comments[row, 0], comments[row, 1]
        total += _add_term(gradient, hessian, comments[row, 2], point, children + 1, 0, powers[age])
    for node in range(2, len(powers)):
        total += _add_term(gradient, hessian, -choices_by_node[node], point, 2 * (node - 1), 1, sums[node])
    return total, gradient, hessian


def values_at(point: Floats) -> Floats:
    """α, β and τ at a point of BOX."""
    of_degree, of_post, novelty = point
    scale = novelty / (1 - of_degree)
    return np.array([scale * of_degree, scale * of_post / (1 - of_post), novelty])


def jacobian_at(point: Floats) -> Floats:
    """The derivative of each of `values_at` by each coordinate."""
    (of_degree, of_post, novelty), (popularity, bias, _) = point, values_at(point)
    return np.array(
        [
            [novelty / (1 - of_degree) ** 2, 0, popularity / novelty],
            [bias / (1 - of_degree), novelty / (1 - of_degree) / (1 - of_post) ** 2, bias / novelty],
            [0, 0, 1],
        ]
    )


@compiled_loop
def _squares(popularity: float, degree: float, power: Floats) -> tuple[float, float, float]:
    """A comment's ∇ weight × ∇ weight ÷ weight: by α twice, by α and τ, and by τ twice."""
    inverse = 1 / (popularity * degree + power[0])
    return degree * degree * inverse, degree * power[1] * inverse, power[1] * power[1] * inverse


@compiled
def _squares_of_leaves(popularity: float, powers: Floats) -> tuple[Floats, Floats]:
    """By age: the `_squares` of a comment with no reply; and their sums over the ages up to it."""
    squares, sums = np.zeros_like(powers), np.zeros_like(powers)
    for age in range(1, len(powers)):
        for place, square in enumerate(_squares(popularity, 1.0, powers[age])):
            squares[age, place] = square
            sums[age, place] = sums[age - 1, place] + square
    return squares, sums


@compiled_loop
def _add_information(
    information: Floats,
    times: float,
    total: float,
    means: tuple[float, float, float],
    of_comments: tuple[float, float, float],
    post: tuple[float, float, float],
    posts_weight: float,
) -> None:
    """Add one choice's covariance. `of_comments` sums their `_squares`, and `post` is the post's ∇ weight."""
    share = times / total
    information[0, 0] += share * of_comments[0]
    information[0, 2] += share * of_comments[1]
    information[2, 0] += share * of_comments[1]
    information[2, 2] += share * of_comments[2]
    share /= posts_weight
    for row in range(3):
        for column in range(3):
            information[row, column] += share * post[row] * post[column] - times * means[row] * means[column]


@compiled
def add_slopes(threads: Threads, weights: Floats, values: Floats, slopes: Slopes) -> None:
    """Fill in `slopes`.

    The information needs every candidate. It takes all comments as leaves, and then corrects for those with replies.
    """
    popularity, bias, largest = values[0], values[1], (threads.ends - threads.starts).max()
    powers, sums = _powers(values[2], largest, 0)
    of_leaf, of_leaves = _squares_of_leaves(popularity, powers)
    degree, answered = np.empty(largest), np.empty(largest, np.int64)
    for thread, times in enumerate(weights):
        start, answered_count = threads.starts[thread], 0
        degree[0] = degree[1] = 1.0
        for node in range(2, threads.ends[thread] - start):
            degree[node] = 1.0
            if threads.is_orphan[start + node]:
                degree[0] += 1
                continue
            of_degrees, of_both, of_ages = of_leaves[node - 1, 0], of_leaves[node - 1, 1], of_leaves[node - 1, 2]
            for place in range(answered_count):
                age = node - answered[place]
                squares = _squares(popularity, degree[answered[place]], powers[age])
                of_degrees += squares[0] - of_leaf[age, 0]
                of_both += squares[1] - of_leaf[age, 1]
                of_ages += squares[2] - of_leaf[age, 2]
            total = popularity * 2 * (node - 1) + bias + sums[node, 0]
            means = (2 * (node - 1) / total, 1 / total, sums[node, 1] / total)
            post, posts_weight = (degree[0], 1.0, powers[node, 1]), popularity * degree[0] + bias + powers[node, 0]
            _add_information(
                slopes.information, times, total, means, (of_degrees, of_both, of_ages), post, posts_weight
            )

            chosen = threads.parents[start + node]
            weight = popularity * degree[chosen] + bias * (chosen == 0) + powers[node - chosen, 0]
            slopes.log_likelihoods[thread] += np.log(weight / total)
            slopes.gradients[thread, 0] += degree[chosen] / weight - means[0]
            slopes.gradients[thread, 1] += (chosen == 0) / weight - means[1]
            slopes.gradients[thread, 2] += powers[node - chosen, 1] / weight - means[2]
            answered[answered_count] = chosen
            answered_count += (chosen > 0) & (degree[chosen] == 1)
            degree[chosen] += 1


class Grower(NamedTuple):
    """The model, for trees up to some size."""

    popularity: float
    bias: float
    novelties: Floats  # By age, the sum of τ^age up to it.


def grower_for(values: Floats, max_size: int) -> Grower:
    """From α, β and τ."""
    return Grower(values[0], values[1], np.append(0, np.cumsum(values[2] ** np.arange(1, max_size + 1))))


@compiled
def grow_trees(grower: Grower, parents: Ints, offsets: Ints, keys: Ints) -> None:
    """Fill each tree from its own stream. A draw first falls on one of the weight's three terms."""
    for tree, key in enumerate(keys):
        parent = parents[offsets[tree] : offsets[tree + 1]]
        parent[:2] = 0
        parent[0] = -1
        for node in range(2, len(parent)):
            ends, of_novelty = 2 * (node - 1), grower.novelties[node]
            draw = uniform(key, 2 * node) * (of_novelty + grower.bias + grower.popularity * ends)
            if draw <= of_novelty:
                parent[node] = node - place_among(grower.novelties, node, draw)
            elif draw <= of_novelty + grower.bias:
                parent[node] = 0
            else:  # An end of a random edge is a node drawn by its degree.
                end = int(uniform(key, 2 * node + 1) * ends)
                child = 1 + (end >> 1)
                parent[node] = parent[child] if end & 1 else child
