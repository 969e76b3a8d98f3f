"""Every growth model with each candidate parent written out, and the design's formulas on top. Slow and plain."""

import math

import numpy as np

from tests import oracle

NAMES = {
    "gomez": ("popularity", "root_bias", "novelty"),
    "two-step": ("root_bias", "top_level", "nested", "popularity", "recency"),
}


def chances(model, values, parents):
    """The probability of each node of a tree as the parent of the next one."""
    t = len(parents)
    children = [list(parents).count(node) for node in range(t)]
    if model == "gomez":
        alpha, beta, tau = values
        weights = [alpha * (children[i] + (i > 0)) + beta * (i == 0) + tau ** (t - i) for i in range(t)]
    elif model == "two-step":
        a, b, c, alpha, tau = values
        odds = math.exp(a) * children[0] ** b * (1 + t - 1 - children[0]) ** c
        comments = [alpha * children[i] + (t - i) ** -tau for i in range(1, t)]
        weights = [odds * sum(comments), *comments]
    else:
        weights = [k ** values[0] for k in oracle.k_values(model, parents)]
    return np.array(weights) / sum(weights)


class WithOrphans(list):
    """A parent array in which the nodes `orphans` hang on the post, though they did not choose it."""

    orphans = ()


def choosers(tree):
    return [t for t in range(2, len(tree)) if t not in getattr(tree, "orphans", ())]


def log_likelihood(model, values, tree):
    return sum(math.log(chances(model, values, tree[:t])[tree[t]]) for t in choosers(tree))


def _gradient(function, values):
    steps = 1e-6 * np.eye(len(values))
    return np.array([(function(values + step) - function(values - step)) / 2e-6 for step in steps])


def slopes(model, values, trees):
    """Each thread's gradient, and H."""
    gradients, information = [], 0
    for tree in trees:
        gradients.append(np.zeros(len(values)))
        for t in choosers(tree):
            of_each = _gradient(lambda at: np.log(chances(model, at, tree[:t])), values)  # noqa: B023
            gradients[-1] += of_each[:, tree[t]]
            information = information + (of_each * chances(model, values, tree[:t])) @ of_each.T
    return np.array(gradients), information


def law(model, values, size):
    """The probability of each growth history."""
    histories = {(-1, 0): 1.0}
    for _ in range(size - 2):
        histories = {
            (*history, node): p * chance
            for history, p in histories.items()
            for node, chance in enumerate(chances(model, values, history))
        }
    return histories
