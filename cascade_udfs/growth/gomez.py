"""The model of Gómez, Kappen, Litvak and Kaltenbrunner (arXiv 1203.0652): its likelihood and its growth.

A node's weight is α·degree + β·[it is the post] + τ^age. Before node t arrives, the degrees add up to 2(t − 1).
"""

from typing import NamedTuple

import numpy as np

from cascade_udfs.growth.choices import Slopes, Threads
from cascade_udfs.growth.streams import place_among, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

# The search is over the share of degree beside novelty, the share of the post's bias in all, and τ. An infinite α
# or β is then a side of a box, which an optimiser can reach.
BOX = np.array([[0, 1 - 1e-9], [0, 1 - 1e-9], [1e-6, 1]])
STARTS = ((0.1, 0.5, 0.8), (0.5, 0.3, 0.3), (0.02, 0.3, 0.99))
_LEAST_WEIGHT = 1e-150  # τ^age would otherwise underflow, and a choice be impossible.


@compiled
def _powers(novelty: float, oldest: int, shift: int) -> Floats:
    """By age: τ^(age − shift), its derivative, and the running sum of each."""
    table = np.zeros((oldest + 1, 4))
    for age in range(1, oldest + 1):
        table[age, 0] = max(novelty ** (age - shift), _LEAST_WEIGHT)
        table[age, 1] = (age - shift) * table[age, 0] / novelty
        table[age, 2] = table[age - 1, 2] + table[age, 0]
        table[age, 3] = table[age - 1, 3] + table[age, 1]
    return table


@compiled_loop
def _add_term(sums: Floats, count: int, mix: Floats, degree: int, post: int, fresh: float, slope: float) -> None:
    """Add count × ln weight, and then its derivatives by the three parts of `mix` and by τ."""
    weight = mix[0] * degree + mix[1] * post + mix[2] * fresh
    share = count / weight
    sums[0] += count * np.log(weight)
    sums[1] += share * degree
    sums[2] += share * post
    sums[3] += share * fresh
    sums[4] += share * mix[2] * slope


@compiled
def log_likelihood(states: Ints, comments: Ints, point: Floats) -> tuple[float, Floats]:
    """At a point of BOX, from the tables of `Counts`, with its gradient."""
    of_degree, of_post = point[0], point[1]
    mix = np.array([(1 - of_post) * of_degree, of_post, (1 - of_post) * (1 - of_degree)])
    powers, sums = _powers(point[2], states[-1, 0], 1), np.zeros(5)
    for row in range(len(states)):
        node, top = states[row, 0], states[row, 1]
        _add_term(sums, states[row, 3], mix, top, 1, powers[node, 0], powers[node, 1])
        _add_term(sums, -states[row, 2], mix, 2 * (node - 1), 1, powers[node, 2], powers[node, 3])
    for row in range(len(comments)):
        children, age = comments[row, 0], comments[row, 1]
        _add_term(sums, comments[row, 2], mix, children + 1, 0, powers[age, 0], powers[age, 1])
    by_degree = (1 - of_post) * (sums[1] - sums[3])
    by_post = sums[2] - of_degree * sums[1] - (1 - of_degree) * sums[3]
    return sums[0], np.array([by_degree, by_post, sums[4]])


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


@compiled
def add_slopes(threads: Threads, weights: Floats, values: Floats, slopes: Slopes) -> None:
    """Fill in `slopes`. The information needs every candidate, so a thread of n nodes costs O(n²)."""
    popularity, bias, largest = values[0], values[1], (threads.ends - threads.starts).max()
    powers, degree = _powers(values[2], largest, 0), np.empty(largest)
    means, squares = np.empty(3), np.empty((3, 3))
    for thread, times in enumerate(weights):
        parent = threads.parents[threads.starts[thread] : threads.ends[thread]]
        is_orphan = threads.is_orphan[threads.starts[thread] : threads.ends[thread]]
        degree[0] = degree[1] = 1.0
        for node in range(2, len(parent)):
            degree[node] = 1.0
            if is_orphan[node]:
                degree[0] += 1
                continue
            total = popularity * 2 * (node - 1) + bias + powers[node, 2]
            means[0], means[1], means[2] = 2 * (node - 1) / total, 1 / total, powers[node, 3] / total
            of_degrees = of_both = of_ages = 0.0
            for other in range(node):
                inverse = 1 / (popularity * degree[other] + bias * (other == 0) + powers[node - other, 0])
                slope = powers[node - other, 1]
                of_degrees += degree[other] * degree[other] * inverse
                of_both += degree[other] * slope * inverse
                of_ages += slope * slope * inverse
            of_post = 1 / (popularity * degree[0] + bias + powers[node, 0])
            squares[0, 0], squares[1, 1], squares[2, 2] = of_degrees, of_post, of_ages
            squares[0, 1] = squares[1, 0] = degree[0] * of_post
            squares[0, 2] = squares[2, 0] = of_both
            squares[1, 2] = squares[2, 1] = powers[node, 1] * of_post
            for row in range(3):
                for column in range(3):
                    slopes.information[row, column] += times * (
                        squares[row, column] / total - means[row] * means[column]
                    )

            chosen = parent[node]
            weight = popularity * degree[chosen] + bias * (chosen == 0) + powers[node - chosen, 0]
            slopes.log_likelihoods[thread] += np.log(weight / total)
            slopes.gradients[thread, 0] += degree[chosen] / weight - means[0]
            slopes.gradients[thread, 1] += (chosen == 0) / weight - means[1]
            slopes.gradients[thread, 2] += powers[node - chosen, 1] / weight - means[2]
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
