"""Growing trees: their parent arrays, or only their virality."""

import operator
from collections.abc import Mapping

import numpy as np

from cascade_udfs.errors import WrongCall
from cascade_udfs.growth import gomez, two_step
from cascade_udfs.growth.models import GOMEZ, PARAMETERS, TWO_STEP, check_growth, check_size, model_named, values_for
from cascade_udfs.growth.sampler import Sampler, grow_tree, sampler_for
from cascade_udfs.growth.streams import stream, substream, substreams
from cascade_udfs.trees.compiled import Floats, Ints, compiled
from cascade_udfs.trees.metrics import carried_virality


@compiled
def _grow_trees(sampler: Sampler, parents: Ints, offsets: Ints, keys: Ints) -> None:
    for tree, key in enumerate(keys):
        grow_tree(sampler, parents[offsets[tree] : offsets[tree + 1]], key)


@compiled
def _grow_and_score(sampler: Sampler, sizes: Ints, key: int, work: Ints, scores: Floats) -> None:
    parent, below, distance = work[0], work[1], work[2]
    for tree in range(len(sizes)):
        grow_tree(sampler, parent[: sizes[tree]], substream(key, tree))
        scores[tree] = carried_virality(parent[: sizes[tree]], below, distance)[0]


def grown_forest(model: str, values: Floats, sizes: Ints, key: int) -> tuple[Ints, Ints]:
    """One new tree of each size, as parent arrays end to end and their offsets."""
    offsets, largest = np.append(0, np.cumsum(sizes)), int(sizes.max(initial=1))
    parents, keys = np.empty(offsets[-1], np.int64), substreams(key, np.arange(len(sizes)))
    if model == GOMEZ:
        gomez.grow_trees(gomez.grower_for(values, largest), parents, offsets, keys)
    elif model == TWO_STEP:
        two_step.grow_trees(two_step.grower_for(values, largest), parents, offsets, keys)
    else:
        _grow_trees(sampler_for(model_named(model), values[0], largest), parents, offsets, keys)
    return parents, offsets


def grow(
    model: str,
    gamma: float | None = None,
    size: int | None = None,
    count: int = 1,
    seed: int = 0,
    parameters: Mapping[str, float] | None = None,
) -> Ints:
    """Grow `count` trees of `size` nodes, in which each new node picks its parent as a model has it.

    `degree`, `genealogy-G` and `genealogy-max` take `gamma`. `gomez` and `two-step` take `parameters`, by the names
    that the table `parameters` gives them. Returns parent arrays, of shape (count, size): nodes in order of
    arrival, and -1 for the root. Each node costs O(log size), in a genealogy model for every ancestor whose k it
    changes. Raises ValueError past the documented limits.

    >>> grow("genealogy-max", gamma=-100, size=4, count=2)
    array([[-1,  0,  1,  2],
           [-1,  0,  1,  2]])
    >>> grow("gomez", size=4, parameters={"popularity": 0, "root_bias": 1e9, "novelty": 0.5})
    array([[-1,  0,  0,  0]])
    """
    values = values_for(model, gamma, parameters)
    try:
        nodes, count, seed = map(operator.index, (size, count, seed))  # type: ignore[arg-type]
    except TypeError:
        raise WrongCall("size, count and seed must be integers") from None
    if model in PARAMETERS:
        check_size(nodes, count)
    else:
        check_growth(model, values[0], nodes, count)
    parents, _ = grown_forest(model, np.array(values), np.full(count, nodes), stream(seed, "grow"))
    return parents.reshape(count, nodes)


def grown_virality(model: str, gamma: float, sizes: Ints, key: int) -> Floats:
    """The virality of one new tree of each size, in the memory of the largest."""
    largest = int(sizes.max())
    scores = np.empty(len(sizes))
    sampler = sampler_for(model_named(model), gamma, largest)
    _grow_and_score(sampler, sizes, key, np.empty((3, largest), np.int64), scores)
    return scores
