"""The two-step model: its likelihood and its growth.

A reply first takes the post or a comment, with the odds e^a · top^b · (1 + nested)^c for the post. It then takes a
comment by the weight α·children + age^−τ. The two steps share no parameter, so each is fitted alone.
"""

from typing import NamedTuple

import numpy as np

from cascade_udfs.growth.choices import Slopes, Threads
from cascade_udfs.growth.models import MAX_RECENCY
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
def _powers(recency: float, oldest: int) -> Floats:
    """By age: age^−τ, its derivative, and the running sum of each."""
    table, logs = np.zeros((oldest + 1, 4)), _logs(oldest)
    for age in range(1, oldest + 1):
        table[age, 0] = np.exp(-recency * logs[age])
        table[age, 1] = -logs[age] * table[age, 0]
        table[age, 2] = table[age - 1, 2] + table[age, 0]
        table[age, 3] = table[age - 1, 3] + table[age, 1]
    return table


@compiled
def first_step(states: Ints, point: Floats) -> tuple[float, Floats]:
    """Its log-likelihood at a, b and c, from a table of `Counts`, with the gradient."""
    total, gradient, logs = 0.0, np.zeros(3), _logs(states[-1, 0])
    for row in range(len(states)):
        node, top, choices, of_post = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        chance, if_post, if_not = _logistic(point[0] + point[1] * logs[top] + point[2] * logs[node - top])
        total += of_post * if_post + (choices - of_post) * if_not
        excess = of_post - choices * chance
        gradient[0] += excess
        gradient[1] += excess * logs[top]
        gradient[2] += excess * logs[node - top]
    return total, gradient


@compiled_loop
def _add_term(sums: Floats, count: int, share: float, children: int, fresh: float, slope: float) -> None:
    """Add count × ln weight, and then its derivatives by the share and by τ."""
    weight = share * children + (1 - share) * fresh
    sums[0] += count * np.log(weight)
    sums[1] += count * (children - fresh) / weight
    sums[2] += count * (1 - share) * slope / weight


@compiled
def second_step(states: Ints, comments: Ints, point: Floats) -> tuple[float, Floats]:
    """Its log-likelihood at a point of SECOND_BOX, from the tables of `Counts`, with the gradient."""
    powers, sums = _powers(point[1], states[-1, 0]), np.zeros(3)
    for row in range(len(states)):
        others, of_comments = states[row, 0] - 1, states[row, 2] - states[row, 3]
        if of_comments:
            _add_term(sums, -of_comments, point[0], others - states[row, 1], powers[others, 2], powers[others, 3])
    for row in range(len(comments)):
        age = comments[row, 1]
        _add_term(sums, comments[row, 2], point[0], comments[row, 0], powers[age, 0], powers[age, 1])
    return sums[0], sums[1:]


@compiled_loop
def _add_second_step(
    slopes: Slopes, thread: int, times: float, popularity: float, powers: Floats, children: Ints, chosen: int
) -> None:
    """`children` has one entry for each node so far. `times` includes the chance that a comment is chosen."""
    node = len(children)
    nested = node - 1 - children[0]
    total = popularity * nested + powers[node - 1, 2]
    mean_children, mean_slope = nested / total, powers[node - 1, 3] / total
    of_children = of_both = of_ages = 0.0
    for other in range(1, node):
        inverse, slope = 1 / (popularity * children[other] + powers[node - other, 0]), powers[node - other, 1]
        of_children += children[other] * children[other] * inverse
        of_both += children[other] * slope * inverse
        of_ages += slope * slope * inverse
    slopes.information[3, 3] += times * (of_children / total - mean_children**2)
    slopes.information[3, 4] += times * (of_both / total - mean_children * mean_slope)
    slopes.information[4, 4] += times * (of_ages / total - mean_slope**2)
    slopes.information[4, 3] = slopes.information[3, 4]
    if chosen:
        weight = popularity * children[chosen] + powers[node - chosen, 0]
        slopes.log_likelihoods[thread] += np.log(weight / total)
        slopes.gradients[thread, 3] += children[chosen] / weight - mean_children
        slopes.gradients[thread, 4] += powers[node - chosen, 1] / weight - mean_slope


@compiled
def add_slopes(threads: Threads, weights: Floats, values: Floats, slopes: Slopes) -> None:
    """Fill in `slopes`. The information needs every candidate, so a thread of n nodes costs O(n²)."""
    largest = (threads.ends - threads.starts).max()
    powers, logs = _powers(values[4], largest), _logs(largest)
    children, terms = np.empty(largest, np.int64), np.ones(3)
    for thread, times in enumerate(weights):
        parent = threads.parents[threads.starts[thread] : threads.ends[thread]]
        is_orphan = threads.is_orphan[threads.starts[thread] : threads.ends[thread]]
        children[0], children[1] = 1, 0
        for node in range(2, len(parent)):
            children[node] = 0
            if is_orphan[node]:
                children[0] += 1
                continue
            chosen, terms[1], terms[2] = parent[node], logs[children[0]], logs[node - children[0]]
            chance, if_post, if_not = _logistic(values[0] + values[1] * terms[1] + values[2] * terms[2])
            slopes.log_likelihoods[thread] += if_not if chosen else if_post
            for row in range(3):
                slopes.gradients[thread, row] += ((chosen == 0) - chance) * terms[row]
                for column in range(3):
                    slopes.information[row, column] += times * chance * (1 - chance) * terms[row] * terms[column]
            _add_second_step(slopes, thread, times * (1 - chance), values[3], powers, children[:node], chosen)
            children[chosen] += 1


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
