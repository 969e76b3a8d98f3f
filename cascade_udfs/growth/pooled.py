"""The direct fit's statistic, from laws that all subreddits share, at a cost that no subreddit's size raises.

A replicate draws one score per real cascade from the law of its size. Beyond MAX_DRAWS cascades it draws
that many, in the same mix of sizes, and shrinks their departure from the expected CDF by √(draws / cascades).
That leaves the CDF with the mean and the covariance that a full replicate has.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.growth.ks import Target, two_sample_ks
from cascade_udfs.growth.laws import Law
from cascade_udfs.growth.resampling import Singles, bins_of
from cascade_udfs.growth.streams import UNIFORM_BITS, place_among, stream, uniform, uniform_bits
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

MAX_DRAWS = 1000
RUNS = 2000  # Joining the real scores into this many runs moves KS by less than 0.001.
_GUIDES_PER_VALUE = 16
_ONE = 1023 << 52  # The bits of 1.0, the least score. Positive floats are in the order of their bits.
_PAST_ALL = 2**63 - 1

# A *guide* replaces a binary search. For the leading bits of a number, it gives the first place in a sorted array
# that can hold one as large. Its places are unsigned, which spares numba a check for negative ones.
Guide = NDArray[np.uint16]


class Prepared(NamedTuple):
    """Some targets end to end, with all that is the same for every model and γ worked out."""

    starts: Ints  # For each target, and then for the end: its place in `sizes`, in `edges` and in `guide`.
    shrinks: Floats
    shifts: Ints  # The bits of a score that its guide leaves out.
    sizes: Ints
    shares: Floats
    draws: Ints
    edges: Ints  # Their bits. Each target's are followed by one that is past all scores.
    steps: Floats
    bins: NDArray[np.uint8]
    guide: Guide


class _Guided(NamedTuple):
    """A law, with all that is the same for every target worked out."""

    offsets: Ints
    values: Ints  # Their bits.
    masses: Floats
    cumulative: Ints  # Within each size, in units of a uniform draw's last bit.
    guide_offsets: Ints
    shifts: Ints
    guide: Guide


def _draws(target: Target) -> tuple[Ints, float]:
    """A replicate's draws at each of the target's sizes, and the factor that shrinks their noise."""
    total = int(target.size_counts.sum())
    drawn = min(total, MAX_DRAWS)
    return np.diff(np.append(0, (np.cumsum(target.size_counts) * drawn + total // 2) // total)), (drawn / total) ** 0.5


def _prepare_one(target: Target) -> Prepared:
    draws, shrink = _draws(target)
    coarse = target.coarsened(RUNS)
    edges = coarse.edges().view(np.int64)
    span = int(edges[-1]) - _ONE
    shift = (span // (_GUIDES_PER_VALUE * len(coarse.low))).bit_length()
    guide = np.searchsorted(edges, _ONE + (np.arange((span >> shift) + 2) << shift)).astype(np.uint16)
    lengths = np.array([[len(draws), len(edges) + 1, len(guide)]])
    of_sizes = (target.sizes.astype(np.int64), target.size_counts / target.size_counts.sum(), draws)
    steps = np.append(coarse.steps(), 1.0)
    of_edges = (np.append(edges, _PAST_ALL), steps, bins_of(steps))
    return Prepared(lengths, np.array([shrink]), np.array([shift]), *of_sizes, *of_edges, guide)


def prepare(targets: Sequence[Target]) -> Prepared:
    """Bound each target's runs and draws."""
    joined = Prepared(*map(np.concatenate, zip(*map(_prepare_one, targets), strict=True)))
    return joined._replace(starts=np.vstack([[0, 0, 0], np.cumsum(joined.starts, axis=0)]))


@compiled
def _guided(law: Law) -> _Guided:
    cumulative, guide = np.empty(len(law.masses), np.int64), np.empty(_GUIDES_PER_VALUE * len(law.masses), np.uint16)
    offsets, shifts = np.zeros(len(law.offsets), np.int64), np.zeros(len(law.offsets), np.int64)
    for size in range(len(law.offsets) - 1):
        first, end = law.offsets[size], law.offsets[size + 1]
        offsets[size + 1] = offsets[size]
        if end > first:
            cumulative[first:end] = np.floor(np.cumsum(law.masses[first:end]) * 2.0**UNIFORM_BITS)
            cumulative[end - 1] = _PAST_ALL
            bits, atom = int(np.log2(_GUIDES_PER_VALUE * (end - first))), 0
            shifts[size] = UNIFORM_BITS - bits
            for leading in range(1 << bits):
                while cumulative[first + atom] < leading << shifts[size]:
                    atom += 1
                guide[offsets[size] + leading] = atom
            offsets[size + 1] += 1 << bits
    return _Guided(law.offsets, law.values.view(np.int64), law.masses, cumulative, offsets, shifts, guide)


@compiled_loop
def _first_at_least(values: Ints, guess: np.uint64, wanted: int) -> np.uint64:
    """From a guess that is seldom more than one short, a step that takes no branch."""
    place = guess + np.uint64(values[guess] < wanted)
    while values[place] < wanted:
        place += np.uint64(1)
    return place


@compiled_loop
def _find_slots(edges: Ints, guide: Guide, shift: int, values: Ints, slot_of: Guide) -> None:
    """For each score, the first edge at or above it."""
    last = len(guide) - 1
    for atom in range(len(values)):
        guess = np.uint64(guide[np.uint64(min((values[atom] - _ONE) >> shift, last))])
        guess += np.uint64(edges[guess] < values[atom])  # Edges come in pairs.
        slot_of[atom] = _first_at_least(edges, guess, values[atom])


@compiled_loop
def _draw(
    law: _Guided, size: int, slot_of: Guide, key: int, numbers: range, stride: int, hits: NDArray[np.int16]
) -> None:
    """Count draws from one size's law by slot. Each replicate's draws are numbered `stride` after the last one's."""
    cumulative, shift = law.cumulative[law.offsets[size] : law.offsets[size + 1]], law.shifts[size]
    guide = law.guide[law.guide_offsets[size] : law.guide_offsets[size + 1]]
    for number in numbers:
        for replicate in range(len(hits)):
            chance = uniform_bits(key, number + replicate * stride)
            atom = _first_at_least(cumulative, np.uint64(guide[np.uint64(chance >> shift)]), chance)
            hits[replicate, slot_of[atom]] += 1


@compiled_loop
def _largest_gap(gaps: Floats, per_draw: float, hits: NDArray[np.int16]) -> float:
    """The gap between the two CDFs at a slot is its `gaps`, plus `per_draw` for each draw up to it."""
    largest = so_far = 0
    for slot in range(len(gaps)):
        so_far += hits[slot]
        bits: int = np.float64(gaps[slot] + per_draw * so_far).view(np.int64)  # type: ignore[assignment]
        largest = max(largest, bits & _PAST_ALL)  # Without its sign. Integers compare sooner than floats.
    return min(float(np.int64(largest).view(np.float64)), 1.0)


@compiled_loop
def _find_extremes(expected: Floats, steps: Floats, bins: NDArray[np.uint8], extremes: Singles) -> None:
    level, total, above, below = bins[0], 0.0, -2.0, -2.0
    for slot in range(len(steps)):
        if bins[slot] != level:
            extremes[level, 0], extremes[level, 1] = above, below
            level, above, below = bins[slot], -2.0, -2.0
        total += expected[slot, 0]
        above, below = max(above, total - steps[slot]), max(below, steps[slot] - total)
    extremes[level, 0], extremes[level, 1] = above, below


@compiled
def _replicates(targets: Prepared, law: _Guided, keys: Ints, statistics: Floats, extremes: Singles) -> None:
    slot_of = np.empty(len(law.values), np.uint16)
    for target, key in enumerate(keys):
        start, end = targets.starts[target], targets.starts[target + 1]
        edges, guide = targets.edges[start[1] : end[1]], targets.guide[start[2] : end[2]]
        expected = np.zeros((len(edges), 2))  # By slot: the share of all cascades, and the number of draws.
        hits = np.zeros((statistics.shape[1], len(edges)), np.int16)
        drawn, earlier = targets.draws[start[0] : end[0]].sum(), 0
        for index in range(start[0], end[0]):
            size, share, draws = targets.sizes[index], targets.shares[index], targets.draws[index]
            masses = law.masses[law.offsets[size] : law.offsets[size + 1]]
            values = law.values[law.offsets[size] : law.offsets[size + 1]]
            _find_slots(edges, guide, targets.shifts[target], values, slot_of)
            for atom in range(len(masses)):
                expected[slot_of[atom], 0] += share * masses[atom]
                expected[slot_of[atom], 1] += draws * masses[atom]
            _draw(law, size, slot_of, key, range(earlier, earlier + draws), drawn, hits)
            earlier += draws

        per_draw, gaps, total = targets.shrinks[target] / drawn, np.empty(len(edges) - 1), 0.0
        for slot in range(len(gaps)):
            total += expected[slot, 0] - per_draw * expected[slot, 1]
            gaps[slot] = total - targets.steps[start[1] + slot]
        _find_extremes(expected, targets.steps[start[1] : end[1] - 1], targets.bins[start[1] :], extremes[target])
        for replicate in range(len(hits)):
            statistics[target, replicate] = _largest_gap(gaps, per_draw, hits[replicate])


def pooled_replicates(targets: Prepared, law: Law, replicates: int, keys: Ints, extremes: Singles) -> Floats:
    """KS of each replicate, in a row for each target. Each target has its own key. Fills in `extremes`."""
    statistics = np.empty((len(keys), replicates))
    _replicates(targets, _guided(law), np.asarray(keys, np.int64), statistics, extremes)
    return statistics


@compiled
def _drawn_scores(law: Law, sizes: Ints, draws: Ints, key: int, scores: Floats) -> None:
    column = 0
    for index, size in enumerate(sizes):
        first, end = law.offsets[size], law.offsets[size + 1]
        cumulative = np.append(0.0, np.cumsum(law.masses[first:end]))
        for _ in range(draws[index]):
            for row in range(len(scores)):
                chance = uniform(key, column * len(scores) + row)
                scores[row, column] = law.values[first + place_among(cumulative, end - first, chance) - 1]
            column += 1


def pooled_ks_if_true(target: Target, law: Law, replicates: int, key: int) -> float:
    """The mean KS between two sets of scores that are drawn from the law, at the target's sizes."""
    draws, shrink = _draws(target)
    scores = np.empty((replicates + 1, draws.sum()))
    _drawn_scores(law, target.sizes.astype(np.int64), draws, stream(key, "true"), scores)
    return shrink * float(np.mean([two_sample_ks(*pair) for pair in pairwise(np.sort(scores))]))
