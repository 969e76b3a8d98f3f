"""Where the best γ of a KS curve falls when the real cascades are drawn again.

Cascades are resampled among those of their own size, so the simulated CDF stays as it is and only the real one
*wobbles*. A wobble is kept at BINS levels of the real CDF. Each γ then needs only its *extremes*: within each bin,
how far its expected CDF lies above the real one, and how far below. Most values of γ need only a *glimpse*, which is
that gap at one score: it shows that they lose every resample.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.growth.streams import place_among, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled

RESAMPLES, BINS = 200, 64
_MOST_DRAWS = 300  # Past about this many, fewer are drawn, and their departure is scaled to that of a full resample.
_TAIL = RESAMPLES // 40
_UNIT = 1e-6  # Distances closer than this tie.

Singles = NDArray[np.float32]


class Mix(NamedTuple):
    """Real cascades by size and score together, in order of size."""

    sizes: Ints
    scores: Floats
    counts: Ints


class Glimpses(NamedTuple):
    """For each subreddit, one γ's expected CDF less the real one at some score, and the bin of that score."""

    bins: NDArray[np.uint8]
    gaps: Floats


class Leaders(NamedTuple):
    """By subreddit and resample: the least distance so far, and the first and last place on the grid that have it."""

    distances: NDArray[np.int32]
    firsts: NDArray[np.int16]
    lasts: NDArray[np.int16]

    @classmethod
    def none(cls, subreddits: int) -> "Leaders":
        """Before any γ."""
        shape = (subreddits, RESAMPLES)
        return cls(np.full(shape, 2**31 - 1, np.int32), np.zeros(shape, np.int16), np.zeros(shape, np.int16))

    def joined(self, other: "Leaders") -> "Leaders":
        """Of the values of γ that either has seen."""
        sides = [self.distances < other.distances, self.distances > other.distances]
        return Leaders(
            np.minimum(self.distances, other.distances),
            np.select(sides, [self.firsts, other.firsts], np.minimum(self.firsts, other.firsts)),
            np.select(sides, [self.lasts, other.lasts], np.maximum(self.lasts, other.lasts)),
        )

    def interval(self) -> tuple[Ints, Ints]:
        """For each subreddit, the places between which 95% of the resamples' best lie."""
        return np.sort(self.firsts)[:, _TAIL].astype(np.int64), np.sort(self.lasts)[:, -1 - _TAIL].astype(np.int64)


def bins_of(steps: Floats) -> NDArray[np.uint8]:
    """The bin of each level of the real CDF."""
    return np.minimum(steps * BINS, BINS - 1).astype(np.uint8)


@compiled
def _wobble(sizes: Ints, bins: Ints, counts: Ints, key: int, wobble: Singles) -> None:
    """Rao and Wu's bootstrap: n − 1 draws from a stratum of n. A size with one cascade joins the next one."""
    total, start, number = counts.sum(), 0, 0
    shifts, expected, left = np.zeros((BINS + 1, RESAMPLES)), np.zeros(BINS + 1), total
    while start < len(sizes):
        end, held = start, 0
        while end < len(sizes) and (held < 2 or left == 1 or sizes[end] == sizes[end - 1]):
            held, left, end = held + counts[end], left - counts[end], end + 1
        draws = min(held - 1, 1 + _MOST_DRAWS * held // total)
        cumulative = np.zeros(end - start + 1)
        for cell in range(start, end):
            cumulative[cell - start + 1] = cumulative[cell - start] + counts[cell]
        step = held / total / np.sqrt(max(draws * (held - 1), 1))
        for cell in range(start, end):
            expected[bins[cell]] += step * draws * counts[cell] / held
        for resample in range(RESAMPLES):
            for _ in range(draws):
                drawn = place_among(cumulative, end - start, uniform(key, number) * held)
                shifts[bins[start + drawn - 1], resample] += step
                number += 1
        start = end
    for resample in range(RESAMPLES):
        so_far = 0.0
        for level in range(BINS):
            so_far += shifts[level, resample] - expected[level]
            wobble[level, resample] = so_far


def wobbles(curves: Sequence[tuple[Floats, Floats]], mixes: Sequence[Mix], keys: Sequence[int]) -> Singles:
    """By subreddit, bin and resample, the resampled CDF less the real one. A curve is a target's edges and steps."""
    found = np.empty((len(mixes), BINS, RESAMPLES), np.float32)
    for (edges, steps), mix, key, wobble in zip(curves, mixes, keys, found, strict=True):
        bounds = np.searchsorted(bins_of(steps), np.arange(BINS + 1))
        middles = edges[np.minimum((bounds[:-1] + bounds[1:]) // 2, len(edges) - 1)]
        _wobble(mix.sizes, np.searchsorted(middles, mix.scores), mix.counts, key, wobble)
    return found


def no_extremes(subreddits: int) -> Singles:
    """By subreddit and bin: the most that a simulated CDF is above the real one, and the most that it is below."""
    return np.full((subreddits, BINS, 2), -2, np.float32)


@compiled
def contenders(leaders: Leaders, all_wobbles: Singles, glimpses: Glimpses) -> Ints:
    """Give the subreddits in which a γ may yet lead some resample. No distance is less than the gap at one score."""
    contests = np.zeros(len(glimpses.gaps), np.int64)
    for subreddit, gap in enumerate(glimpses.gaps):
        wobble = all_wobbles[subreddit, glimpses.bins[subreddit]]
        best = leaders.distances[subreddit]
        count = 0
        for resample in range(RESAMPLES):
            count += abs(gap - wobble[resample]) < (best[resample] + 1.0) * _UNIT
        contests[subreddit] = count
    return np.flatnonzero(contests)


@compiled
def enter(leaders: Leaders, all_wobbles: Singles, subreddits: Ints, extremes: Singles, place: int) -> None:
    """Let the γ at a place on the grid compete in every resample of some subreddits, whose extremes are given."""
    distances = np.empty(RESAMPLES, np.float32)
    for row, subreddit in enumerate(subreddits):
        distances[:] = 0
        for level in range(BINS):
            above, below = extremes[row, level, 0], extremes[row, level, 1]
            if above > -2:
                wobble = all_wobbles[subreddit, level]
                for resample in range(RESAMPLES):
                    gap = max(above - wobble[resample], below + wobble[resample])
                    distances[resample] = max(distances[resample], gap)
        best, firsts, lasts = leaders.distances[subreddit], leaders.firsts[subreddit], leaders.lasts[subreddit]
        for resample in range(RESAMPLES):
            distance = int(distances[resample] / _UNIT + 0.5)
            if distance < best[resample]:
                best[resample], firsts[resample], lasts[resample] = distance, place, place
            elif distance == best[resample]:
                firsts[resample], lasts[resample] = min(firsts[resample], place), max(lasts[resample], place)
