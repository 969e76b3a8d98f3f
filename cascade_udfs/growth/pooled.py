"""The direct fit's statistic, from laws that all subreddits share, at a cost that no subreddit's size raises.

A replicate draws one score per real cascade from the law of its size. Beyond MAX_DRAWS cascades it draws
that many, in the same mix of sizes, and shrinks their departure from the expected CDF by √(draws / cascades).
That leaves the CDF with the mean and the covariance that a full replicate has.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.growth.ks import Target
from cascade_udfs.growth.laws import Law
from cascade_udfs.growth.streams import uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

MAX_DRAWS = 1000
_RUNS = 2000  # Joining the real scores into this many runs moves KS by less than 0.001.
_GUIDES_PER_EDGE, _GUIDES_PER_ATOM = 8, 8
_ONE = 1023 << 52  # The bits of 1.0, the least score.

Places = NDArray[np.uint32]


class Prepared(NamedTuple):
    """A target, with all that is the same for every model and γ worked out."""

    sizes: Ints
    shares: Floats
    draws: Ints  # By size.
    shrink: float
    edges: Floats  # With infinity after the last.
    steps: Floats
    guide: Places  # For the leading bits of a score, the first edge that may be at or above it.
    shift: int  # The bits of a score that the guide leaves out.


class Guided(NamedTuple):
    """A law, with all that is the same for every target worked out."""

    law: Law
    cumulative: Floats  # Within each size. Its last is infinity.
    guide_offsets: Ints
    guide: Places  # For even steps of a uniform draw, the first atom of the size that it may fall on.


def prepare(target: Target) -> Prepared:
    """Bound the target's runs and draws."""
    total = int(target.size_counts.sum())
    drawn = min(total, MAX_DRAWS)
    draws = np.diff(np.append(0, (np.cumsum(target.size_counts) * drawn + total // 2) // total))
    coarse = target.coarsened(_RUNS)
    shrink = (drawn / total) ** 0.5
    edges = coarse.edges()
    span = int(edges.view(np.int64)[-1]) - _ONE
    shift = (max(span, 0) // (_GUIDES_PER_EDGE * len(edges))).bit_length()
    guide = np.searchsorted(edges.view(np.int64), _ONE + (np.arange((max(span, 0) >> shift) + 2) << shift))
    shares, ended = target.size_counts / total, np.append(edges, np.inf)
    sizes = np.array(target.sizes, np.int64)
    return Prepared(sizes, shares, draws, shrink, ended, coarse.steps(), guide.astype(np.uint32), shift)


@compiled
def _guides(law: Law) -> tuple[Floats, Ints, Places]:
    cumulative, offsets = np.empty(len(law.masses)), np.zeros(len(law.offsets), np.int64)
    guide = np.empty(2 * _GUIDES_PER_ATOM * len(law.masses), np.uint32)
    for size in range(len(law.offsets) - 1):
        first, end, steps = law.offsets[size], law.offsets[size + 1], 0
        if end > first:
            cumulative[first:end] = np.cumsum(law.masses[first:end])
            cumulative[end - 1] = np.inf
            atom, steps = first, 1 << int(np.log2(_GUIDES_PER_ATOM * (end - first)) + 0.5)
            for step in range(steps):
                while cumulative[atom] < step / steps:
                    atom += 1
                guide[offsets[size] + step] = atom
        offsets[size + 1] = offsets[size] + steps
    return cumulative, offsets, guide[: offsets[-1]]


def guided(law: Law) -> Guided:
    """Make a law quick to draw from."""
    return Guided(law, *_guides(law))


@compiled_loop
def _first_at_least(values: Floats, guess: np.uint32, wanted: float) -> np.uint64:
    """From a guess that is seldom more than one short. Unsigned places spare numba its check for negative ones."""
    place = np.uint64(guess)
    place += np.uint64(values[place] < wanted)
    while values[place] < wanted:
        place += np.uint64(1)
    return place


@compiled_loop
def _find_slots(target: Prepared, values: Floats, slot_of: Places) -> None:
    """For each of some ascending scores, the first edge at or above it."""
    last = len(target.guide) - 1
    for atom in range(len(values)):
        leading: int = (np.float64(values[atom]).view(np.int64) - _ONE) >> target.shift  # type: ignore[assignment]
        guess = target.guide[np.uint64(min(leading, last))]
        guess += np.uint32(target.edges[guess] < values[atom])  # Edges come in pairs.
        slot_of[atom] = _first_at_least(target.edges, guess, values[atom])


@compiled
def pooled_replicates(target: Prepared, pool: Guided, replicates: int, key: int) -> Floats:
    """KS of each replicate."""
    law, slots, drawn = pool.law, len(target.steps), target.draws.sum()
    # The gap between the two CDFs is the sum of `expected` up to a slot, plus `per_draw` for each draw up to it.
    per_draw = target.shrink / drawn
    slot_of, expected = np.empty(len(law.values), np.uint32), np.zeros(slots + 1)
    hits = np.zeros((slots + 1, replicates), np.int32)
    earlier = 0
    for index, size in enumerate(target.sizes):
        first, end, draws = law.offsets[size], law.offsets[size + 1], target.draws[index]
        own_slots, masses = slot_of[first:end], law.masses[first:end]
        _find_slots(target, law.values[first:end], own_slots)
        weight = target.shares[index] - per_draw * draws
        if abs(weight) > 1e-15:  # It is zero where every cascade is drawn.
            for atom in range(end - first):
                expected[own_slots[atom]] += weight * masses[atom]
        guide = pool.guide[pool.guide_offsets[size] : pool.guide_offsets[size + 1]]
        for replicate in range(replicates):
            for draw in range(draws):
                chance = uniform(key, replicate * drawn + earlier + draw)
                picked = _first_at_least(pool.cumulative, guide[np.uint32(chance * len(guide))], chance)
                hits[slot_of[picked], replicate] += 1
        earlier += draws

    statistics, so_far, total = np.zeros(replicates), np.zeros(replicates, np.int32), 0.0
    for slot in range(slots):
        total += expected[slot]
        gap = total - target.steps[slot]
        for replicate in range(replicates):
            so_far[replicate] += hits[slot, replicate]
            statistics[replicate] = max(statistics[replicate], abs(gap + per_draw * so_far[replicate]))
    return np.minimum(statistics, 1.0)
