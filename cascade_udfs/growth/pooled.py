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
from cascade_udfs.growth.resampling import Glimpses, Singles, bins_of, no_extremes
from cascade_udfs.growth.streams import UNIFORM_BITS, place_among, stream, uniform, uniform_bits
from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

MAX_DRAWS = 1000
RUNS = 2000  # Joining the real scores into this many runs moves KS by less than 0.001.
_GUIDES_PER_RUN = 16
_GUIDES_PER_ATOM = 4  # Every task makes each law's guide again, so it is kept short.
_ONE = 1023 << 52  # The bits of 1.0, the least score. Positive floats are in the order of their bits.
_PAST_ALL = 2**63 - 1

# A *guide* replaces a binary search. For the leading bits of a number, it gives the first place in a sorted array
# that can hold one as large. Its places are unsigned, which spares numba a check for negative ones.
Guide = NDArray[np.uint16]
Places = NDArray[np.uint16]
Hits = NDArray[np.int16]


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


class _OneTarget(NamedTuple):
    """One target's part of `Prepared`."""

    shrink: float
    shift: int
    sizes: Ints
    shares: Floats
    draws: Ints
    edges: Ints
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
    most_atoms: int  # Of one size.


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
    shift = (span // (_GUIDES_PER_RUN * len(coarse.low))).bit_length()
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
    cumulative, guide = np.empty(len(law.masses), np.int64), np.empty(_GUIDES_PER_ATOM * len(law.masses), np.uint16)
    offsets, shifts = np.zeros(len(law.offsets), np.int64), np.zeros(len(law.offsets), np.int64)
    for size in range(len(law.offsets) - 1):
        first, end = law.offsets[size], law.offsets[size + 1]
        offsets[size + 1] = offsets[size]
        if end > first:
            cumulative[first:end] = np.floor(np.cumsum(law.masses[first:end]) * 2.0**UNIFORM_BITS)
            cumulative[end - 1] = _PAST_ALL
            bits, atom = int(np.log2(_GUIDES_PER_ATOM * (end - first))), 0
            shifts[size] = UNIFORM_BITS - bits
            for leading in range(1 << bits):
                while cumulative[first + atom] < leading << shifts[size]:
                    atom += 1
                guide[offsets[size] + leading] = atom
            offsets[size + 1] += 1 << bits
    most_atoms = (law.offsets[1:] - law.offsets[:-1]).max()
    return _Guided(law.offsets, law.values.view(np.int64), law.masses, cumulative, offsets, shifts, guide, most_atoms)


@compiled_loop
def _first_at_least(values: Ints, guess: np.uint64, wanted: int) -> np.uint64:
    """From a guess that is seldom more than one short, a step that takes no branch."""
    place = guess + np.uint64(values[guess] < wanted)
    while values[place] < wanted:
        place += np.uint64(1)
    return place


@compiled
def _target_at(targets: Prepared, place: int) -> _OneTarget:
    start, end = targets.starts[place], targets.starts[place + 1]
    return _OneTarget(
        targets.shrinks[place],
        targets.shifts[place],
        targets.sizes[start[0] : end[0]],
        targets.shares[start[0] : end[0]],
        targets.draws[start[0] : end[0]],
        targets.edges[start[1] : end[1]],
        targets.steps[start[1] : end[1]],
        targets.bins[start[1] : end[1]],
        targets.guide[start[2] : end[2]],
    )


@compiled_loop
def _slot_of(target: _OneTarget, score: int) -> np.uint64:
    """Give a score's *slot*, which is the first edge at or above it."""
    leading = min((score - _ONE) >> target.shift, len(target.guide) - 1)
    guess = np.uint64(target.guide[np.uint64(leading)])
    guess += np.uint64(target.edges[guess] < score)  # Edges come in pairs.
    return _first_at_least(target.edges, guess, score)


@compiled_loop
def _find_slots(target: _OneTarget, values: Ints, slot_of_atom: Places) -> None:
    for atom in range(len(values)):
        slot_of_atom[atom] = _slot_of(target, values[atom])


@compiled_loop
def _add_masses(masses: Floats, weight: float, slot_of_atom: Places, by_slot: Floats) -> None:
    for atom in range(len(masses)):
        by_slot[slot_of_atom[atom]] += weight * masses[atom]


@compiled_loop
def _draw_chances(key: int, draws: int, replicates: int, chances: Ints) -> None:
    """Give each replicate's first draw, then each one's second, and so on. So the draws of one size are together."""
    for draw in range(draws):
        for replicate in range(replicates):
            chances[np.uint64(draw * replicates + replicate)] = uniform_bits(key, replicate * draws + draw)


@compiled_loop
def _find_atoms(law: _Guided, size: int, chances: Ints, atoms: Places) -> None:
    cumulative = law.cumulative[law.offsets[size] : law.offsets[size + 1]]
    guide = law.guide[law.guide_offsets[size] : law.guide_offsets[size + 1]]
    shift = np.uint64(law.shifts[size])
    for draw in range(len(chances)):
        guess = np.uint64(guide[np.uint64(chances[draw]) >> shift])
        atoms[draw] = _first_at_least(cumulative, guess, chances[draw])


@compiled
def _hits(target: _OneTarget, law: _Guided, key: int, replicates: int, undrawn: Floats) -> Hits:
    """Count draws by replicate and slot. Adds to `undrawn` the mass that stands in for the cascades not drawn.

    Each pass over the draws does one thing, since the processor then overlaps many of them.
    """
    drawn = target.draws.sum()
    chances = np.empty(drawn * replicates, np.int64)
    _draw_chances(key, drawn, replicates, chances)
    slots = np.empty(len(chances), np.uint16)
    slot_of_atom = np.empty(law.most_atoms, np.uint16)
    _place_draws(target, law, chances, slots, slot_of_atom, undrawn)
    hits = np.zeros((replicates, len(target.edges)), np.int16)
    for draw in range(drawn):
        for replicate in range(replicates):
            hits[replicate, slots[np.uint64(draw * replicates + replicate)]] += 1
    return hits


@compiled_loop
def _place_draws(
    target: _OneTarget, law: _Guided, chances: Ints, slots: Places, slot_of_atom: Places, undrawn: Floats
) -> None:
    """Give each chance the slot of the score that it draws."""
    drawn = target.draws.sum()
    replicates = len(chances) // drawn
    is_shrunk = target.shrink < 1
    end = 0
    for index, size in enumerate(target.sizes):
        start, end = end, end + replicates * target.draws[index]
        first_atom, end_atom = law.offsets[size], law.offsets[size + 1]
        values = law.values[first_atom:end_atom]
        places = slots[start:end]
        _find_atoms(law, size, chances[start:end], places)
        if len(places) < len(values) and not is_shrunk:  # Most sizes have a cascade or two, and over a hundred atoms.
            for draw in range(len(places)):
                places[draw] = _slot_of(target, values[places[draw]])
            continue
        _find_slots(target, values, slot_of_atom)
        for draw in range(len(places)):
            places[draw] = slot_of_atom[places[draw]]
        if is_shrunk:
            weight = target.shares[index] - target.shrink / drawn * target.draws[index]
            _add_masses(law.masses[first_atom:end_atom], weight, slot_of_atom, undrawn)


@compiled_loop
def _largest_gap(gaps: Floats, per_draw: float, hits: Hits) -> float:
    """The gap between the two CDFs at a slot is its `gaps`, plus `per_draw` for each hit up to it. Sums `hits` up."""
    so_far = 0
    for slot in range(len(gaps)):
        so_far += hits[slot]
        hits[slot] = so_far
    largest = 0
    for slot in range(len(gaps)):
        bits: int = np.float64(gaps[slot] + per_draw * hits[slot]).view(np.int64)  # type: ignore[assignment]
        largest = max(largest, bits & _PAST_ALL)  # Without its sign. Integers are compared several at once.
    return float(np.int64(largest).view(np.float64))


@compiled_loop
def _expected_gap(target: _OneTarget, law: _Guided, slot: int) -> float:
    """Give the law's CDF less the real one, at one slot."""
    total = 0.0
    for index, size in enumerate(target.sizes):
        values = law.values[law.offsets[size] : law.offsets[size + 1]]
        if values[-1] <= target.edges[slot]:
            total += target.shares[index]
        elif values[0] <= target.edges[slot]:
            last_counted = place_among(values, len(values) - 1, target.edges[slot] + 1) - 1  # type: ignore[arg-type]
            total += target.shares[index] * law.cumulative[law.offsets[size] + last_counted] * 2.0**-UNIFORM_BITS
    return total - target.steps[slot]


@compiled
def _replicates(targets: Prepared, law: _Guided, keys: Ints, statistics: Floats, glimpses: Glimpses) -> None:
    for place, key in enumerate(keys):
        target = _target_at(targets, place)
        undrawn = np.zeros(len(target.edges))
        hits = _hits(target, law, key, statistics.shape[1], undrawn)
        gaps = np.empty(len(target.edges) - 1)
        total = 0.0
        for slot in range(len(gaps)):
            total += undrawn[slot]
            gaps[slot] = total - target.steps[slot]
        per_draw = target.shrink / target.draws.sum()
        largest = 0.0
        for replicate in range(len(hits)):
            largest = _largest_gap(gaps, per_draw, hits[replicate])
            statistics[place, replicate] = min(largest, 1.0)

        widest = 0
        while abs(gaps[widest] + per_draw * hits[-1, widest]) < largest:
            widest += 1
        glimpses.bins[place] = target.bins[widest]
        glimpses.gaps[place] = _expected_gap(target, law, widest)


@compiled
def _find_extremes(targets: Prepared, law: _Guided, places: Ints, extremes: Singles) -> None:
    slot_of_atom = np.empty(law.most_atoms, np.uint16)
    for row, place in enumerate(places):
        target = _target_at(targets, place)
        expected = np.zeros(len(target.edges))
        for index, size in enumerate(target.sizes):
            first_atom, end_atom = law.offsets[size], law.offsets[size + 1]
            _find_slots(target, law.values[first_atom:end_atom], slot_of_atom)
            _add_masses(law.masses[first_atom:end_atom], target.shares[index], slot_of_atom, expected)
        total = 0.0
        for slot in range(len(expected) - 1):
            total += expected[slot]
            level = target.bins[slot]
            extremes[row, level, 0] = max(extremes[row, level, 0], total - target.steps[slot])
            extremes[row, level, 1] = max(extremes[row, level, 1], target.steps[slot] - total)


class Comparison:
    """Some targets beside one law."""

    def __init__(self, targets: Prepared, law: Law) -> None:
        self._targets = targets
        self._law = _guided(law)

    def replicates(self, replicates: int, keys: Ints) -> tuple[Floats, Glimpses]:
        """Give each replicate's KS, in a row for each target and its key, and a glimpse where one had its KS."""
        statistics = np.empty((len(keys), replicates))
        glimpses = Glimpses(np.empty(len(keys), np.uint8), np.empty(len(keys)))
        _replicates(self._targets, self._law, np.asarray(keys, np.int64), statistics, glimpses)
        return statistics, glimpses

    def extremes(self, places: Ints) -> Singles:
        """Give the extremes of the targets at some places. They take a look at every atom of every size."""
        extremes = no_extremes(len(places))
        _find_extremes(self._targets, self._law, places, extremes)
        return extremes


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
