"""Whether one of two groups lacks more of its comments, and what that alone would do to their matched difference.

A lost comment cuts its replies off, which moves a tree towards the star of its size. Only scores are needed here,
so the effect is a rough one. It is close to that of thinning real threads, and errs high on flatter trees.
"""

from typing import NamedTuple

import numpy as np

from cascade_udfs.summaries.group_cells import Grid
from cascade_udfs.summaries.matching import matched, weights_of
from cascade_udfs.trees.compiled import Floats, Ints

# Under equal loss, the shape of threads alone can make one group's rate a fifth higher than the other's.
_LEAST_RATIO = 1.25
_LEAST_GAP = 0.01


def _star(metric: str, sizes: Ints) -> Floats | None:
    """Give the score of a thread in which every comment answers the post."""
    if metric in ("depth", "virality"):
        return np.ones(len(sizes))
    if metric == "max_breadth":
        return sizes.astype(np.float64) - 1
    if metric == "wiener":
        return 2 * (sizes - 1) / sizes
    return None


class _Excess(NamedTuple):
    """One group's loss beyond the other's."""

    worse: int
    better: int
    kept: float  # The share of the better group's links that such a loss would leave.


class Loss:
    """The missing comments of two groups, at the sizes that they are compared at."""

    def __init__(self, grid: Grid, pair: list[int]) -> None:
        self._grid = grid
        self._pair = pair
        self._common = np.intersect1d(
            grid.scores["orphans"].common_sizes(pair, grid.sizes), grid.scores["leaves"].common_sizes(pair, grid.sizes)
        )
        self._sizes = grid.sizes[self._common]
        weights = weights_of(*grid.scores["orphans"].cascades[pair][:, self._common])
        self._weights = weights / weights.sum()
        self.is_known = len(self._common) > 0
        self._excess = self._excess_loss()

    def _mean(self, metric: str, group: int) -> float:
        return float(self._weights @ self._grid.scores[metric].mean[group, self._common])

    def _with_replies(self, group: int) -> float:
        """Give the mean number of nodes that have a reply, the post included."""
        return float(self._weights @ self._sizes) - self._mean("leaves", group)

    def _rate(self, group: int) -> float:
        """Give the share of answered comments that are lost, taking each orphan for one of those."""
        orphans = self._mean("orphans", group)
        if orphans <= 0:
            return 0.0
        return orphans / (orphans + max(self._with_replies(group) - 1, 0))

    def _excess_loss(self) -> _Excess | None:
        orphans = matched(self._grid.scores["orphans"], self._pair, self._common)
        if orphans.low is None or orphans.high is None or orphans.low <= 0 <= orphans.high:
            return None
        worse, better = self._pair
        if orphans.high < 0:
            worse, better = better, worse
        higher_rate, lower_rate = self._rate(worse), self._rate(better)
        if higher_rate < max(_LEAST_RATIO * lower_rate, lower_rate + _LEAST_GAP):
            return None
        return _Excess(worse, better, (1 - higher_rate) / (1 - lower_rate))

    @property
    def lacks_more(self) -> int | None:
        """The group that clearly lacks more of its comments, if one does."""
        if self._excess is None:
            return None
        return self._excess.worse

    def effect_on(self, metric: str) -> float | None:
        """Give about the largest matched difference to expect if the groups differed in nothing but their loss."""
        star = _star(metric, self._sizes)
        if star is None or not self.is_known:
            return None
        if self._excess is None:
            return 0.0
        worse, better, kept = self._excess
        beyond_star = self._mean(metric, better) - float(self._weights @ star)
        # A long chain can be cut in more places. In one, about this many links hold up each unit of virality.
        mean_distance = self._mean("virality", better) / max(self._with_replies(better), 1)
        links = max(mean_distance - 0.5, 1)
        lost = beyond_star * (1 - kept**links)
        if worse == self._pair[0]:
            return -lost
        return lost
