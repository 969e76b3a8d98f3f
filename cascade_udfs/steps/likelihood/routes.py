"""Which part each thread goes to. A small subreddit's threads meet in one part, and a giant one's are *spread*."""

from typing import NamedTuple

import numpy as np

from cascade_udfs.settings import ALL
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.trees.compiled import Flags, Floats, Ints

COST_OF_ESTIMATES = 2_000  # Finding one subreddit's estimates takes about as long as replaying so many threads.
_SPREAD_PAST = 0.25  # Of one part's work.


class Routes(NamedTuple):
    """The arrays have a value for each *group*: each planned subreddit, and last all the others together."""

    names: list[str]
    max_size: Ints  # Zero for the others, which count only for ALL.
    starts: Floats  # The parts are a line, on which each group has the stretch from its start to the next one's.
    is_spread: Flags
    max_size_of_all: int
    parts: int
    plans: dict[str, Plan]  # By name, and for ALL.

    @classmethod
    def of(cls, plans: list[Plan], parts: int) -> "Routes":
        """Make routes that give each part about the same work."""
        own = []
        cascades_of_all = max_size_of_all = 0
        for plan in plans:
            if plan.subreddit == ALL:
                cascades_of_all, max_size_of_all = plan.cascades, plan.max_size
            else:
                own.append(plan)
        cascades = np.array([plan.cascades for plan in own], np.int64)
        of_others = max(cascades_of_all - cascades.sum(), 1)
        ends = np.cumsum([0, *(cascades + COST_OF_ESTIMATES), of_others])
        is_spread = np.append(cascades / ends[-1] * parts > _SPREAD_PAST, True)
        max_size = np.array([*(plan.max_size for plan in own), 0])
        names = [plan.subreddit for plan in own]
        by_name = {plan.subreddit: plan for plan in plans}
        return cls(names, max_size, ends / ends[-1] * parts, is_spread, max_size_of_all, parts, by_name)

    def part_of(self, groups: Ints, draws: Floats) -> Ints:
        """Give each thread's part. It follows from the thread alone, so a task that is run again sends it there too."""
        widths = np.diff(self.starts) * self.is_spread
        places = self.starts[groups] + widths[groups] * draws
        return np.minimum(places, self.parts - 1).astype(np.int64)

    def spread_names(self) -> list[str]:
        """Give the planned subreddits whose threads go to several parts. ALL's always do."""
        names = []
        if self.max_size_of_all:
            names.append(ALL)
        for name, is_spread in zip(self.names, self.is_spread, strict=False):
            if is_spread:
                names.append(name)
        return names
