"""The law of virality at each size, for one model and γ: exact for small trees, from a pool for the rest.

The law of a size depends on the seed and the pool alone, not on how far the trees were grown beyond it.
"""

from typing import Any, NamedTuple

import numpy as np

from cascade_udfs.growth.exact_laws import LARGEST_EXACT, shape_probabilities, shapes_with_scores
from cascade_udfs.growth.models import MAX_FIT_SIZE, model_named
from cascade_udfs.growth.running import reciprocals, running_virality
from cascade_udfs.growth.sampler import Sampler, attach, choose, plant, sampler_for
from cascade_udfs.growth.streams import stream, substream, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

FULL_POOL_SIZE = 100  # The whole pool grows to this size. Beyond it, the number of trees falls as 1 / size.
_TREES_PER_ATOM = 16
_NEGLIGIBLE = 1e-12
_GOLDEN = (5**0.5 - 1) / 2


class Law(NamedTuple):
    """Size s has the ascending `values[offsets[s]:offsets[s + 1]]`, with their `masses`, which add up to 1."""

    offsets: Ints
    values: Floats
    masses: Floats


@compiled_loop
def _furthest_alike(sampler: Sampler, base: int, chosen: int, outside: float) -> float:
    """A draw between ½ and `outside` that still falls on the node on which ½ does."""
    inside = 0.5
    for _ in range(24):
        middle = (inside + outside) / 2
        if choose(sampler, base, middle) == chosen:
            inside = middle
        else:
            outside = middle
    return inside


@compiled
def _usual_tree(sampler: Sampler, start: Ints, inverse: Ints, work: Ints, scores: Floats) -> Floats:
    """Score the tree that grows when every draw is ½. For each node, gives the draws between which it does so too."""
    parent, bounds = work[0], np.empty((len(scores), 2))
    base = plant(sampler, parent)
    for node in range(1, len(parent)):
        chosen = start[node] if node < len(start) else choose(sampler, base, 0.5)
        bounds[node, 0], bounds[node, 1] = (
            _furthest_alike(sampler, base, chosen, 0.0),
            _furthest_alike(sampler, base, chosen, 1.0),
        )
        attach(sampler, base, parent, node, chosen)
    running_virality(parent, inverse, work[1], work[2], scores)
    return bounds


@compiled_loop
def _is_usual(start: Ints, usual_start: Ints, size: int, draws: int, bounds: Floats) -> bool:
    for node in range(1, size):
        if node < len(start):
            if start[node] != usual_start[node]:
                return False
        elif not bounds[node, 0] <= uniform(draws, node) <= bounds[node, 1]:
            return False
    return True


@compiled
def _grow_pool(sampler: Sampler, starts: Ints, sizes: Ints, key: int, inverse: Ints, scores: Floats) -> None:
    """Grow tree t from `starts[t]` to `sizes[t]` nodes, and put its score at size s in `scores[s - 1, t]`.

    Towards the ends of the grid nearly every tree is the same chain or star, which is grown only once.
    """
    work, running, usual = np.empty((3, len(scores)), np.int64), np.empty(len(scores)), np.empty(len(scores))
    bounds = _usual_tree(sampler, starts[0], inverse, work, usual)
    for tree in range(len(sizes)):
        parent, draws = work[0][: sizes[tree]], substream(key, tree)
        if _is_usual(starts[tree], starts[0], len(parent), draws, bounds):
            for node in range(len(parent)):
                scores[node, tree] = usual[node]
            continue
        base = plant(sampler, parent)
        for node in range(1, len(parent)):
            given = node < starts.shape[1]
            chosen = starts[tree, node] if given else choose(sampler, base, uniform(draws, node))
            attach(sampler, base, parent, node, chosen)
        running_virality(parent, inverse, work[1], work[2], running)
        for node in range(len(parent)):
            scores[node, tree] = running[node]


@compiled
def _condense(scores: Floats, grain: int) -> tuple[Floats, Floats]:
    """Sorted scores as few atoms, which moves their CDF by at most `grain` scores.

    A score that comes `grain` times or more keeps its own mass, so that ties with real scores stay exact.
    The others are joined into runs of about `grain`, each at its median.
    """
    values, masses = np.empty(len(scores)), np.empty(len(scores))
    atoms = start = 0
    for end in range(1, len(scores) + 1):
        if end < len(scores):
            before_heavy = end + grain <= len(scores) and scores[end] == scores[end + grain - 1]
            if scores[end] == scores[end - 1] or not (end - start >= grain or before_heavy):
                continue
        values[atoms], masses[atoms] = scores[(start + end) // 2], (end - start) / len(scores)
        atoms, start = atoms + 1, end
    return values[:atoms], masses[:atoms]


def _starting_trees(chances: Floats, pool: int, key: int) -> Ints:
    """Trees of the largest exact size, of which any first few cover that size's law evenly."""
    shapes = shapes_with_scores(LARGEST_EXACT)
    by_score = np.argsort(shapes.score_of, kind="stable")
    cumulative = np.cumsum(chances[by_score])
    quantiles = (uniform(key, -2) + _GOLDEN * np.arange(pool)) % 1.0
    return shapes.parents[by_score[np.searchsorted(cumulative[:-1], quantiles * cumulative[-1], "right")]]


def grow_law(name: str, gamma: float, reach: int, pool: int, seed: int) -> Law:
    """The laws of the sizes from 3 to `reach`, which is 100 or more.

    Every γ of a model uses the same random numbers, so that neighbours on the grid differ by γ alone.
    """
    model, key = model_named(name), stream(seed, "pool", name)
    chances = shape_probabilities(model, gamma)
    atoms: list[tuple[Floats, Any]] = []
    for size, of_shape in chances.items():
        shapes = shapes_with_scores(size)
        masses = np.bincount(shapes.score_of, of_shape)
        atoms.append((shapes.scores[masses > _NEGLIGIBLE], masses[masses > _NEGLIGIBLE]))

    sizes = np.minimum(pool * FULL_POOL_SIZE // np.arange(1, pool + 1), reach)
    # The unused corner is never touched, so it takes no memory. Rows 2**n apart would collide in the cache.
    scores = np.empty((reach, pool + 8))
    sampler = sampler_for(model, gamma, reach, weights_up_to=MAX_FIT_SIZE)
    _grow_pool(sampler, _starting_trees(chances[LARGEST_EXACT], pool, key), sizes, key, reciprocals(), scores)
    for size in range(LARGEST_EXACT + 1, reach + 1):
        trees = min(pool, pool * FULL_POOL_SIZE // size)
        atoms.append(_condense(np.sort(scores[size - 1, :trees]), _TREES_PER_ATOM))

    offsets = np.cumsum([0, 0, 0, 0, *(len(values) for values, _ in atoms)])
    return Law(offsets, *(np.concatenate(column) for column in zip(*atoms, strict=True)))
