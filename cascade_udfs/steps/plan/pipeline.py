"""One shuffle, by subreddit. The plans come to the driver, and the targets stay on the executors."""

from functools import partial
from typing import NamedTuple

from cascade_udfs.engine.base import Blocks
from cascade_udfs.errors import CascadesError
from cascade_udfs.settings import ALL
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.plan import udfs
from cascade_udfs.steps.plan.udfs import Plans, Rules
from cascade_udfs.steps.selection import Selection
from cascade_udfs.summaries.histogram import Histogram
from cascade_udfs.summaries.plans import cuts

MAX_DIRECT_CASCADES = 20_000_000  # A direct replicate holds a score for each, in one task.


class Planned(NamedTuple):
    """What the fit and the likelihood both start from."""

    plans: Plans
    targets: Blocks  # One block of TARGETS for each plan. They are cached until the ends are closed.


def plan_fits(ends: Ends, selection: Selection, rules: Rules) -> Planned:
    """Find the subreddits that have enough cascades, and the size up to which each is fitted."""
    parts = ends.tasks_for(ends.source.count(selection))
    with ends.progress("fit: planning", parts, "tasks"):
        histogram = Histogram.merged(ends.source.scan(selection, ["size"], udfs.count_sizes).values(udfs.SIZES))
        if not len(histogram.values):
            return Planned(Plans([], 0), ends.engine.frame_of([]))
        sizes = histogram.ranked()
        of_all = udfs.plan_of(ALL, sizes._asdict(), int(cuts(sizes, 1, rules.max_size).max_size[0]))
        if rules.every_score and of_all.cascades > MAX_DIRECT_CASCADES:
            raise CascadesError(f"--method direct is limited to {MAX_DIRECT_CASCADES:,} cascades. Use --method pooled")
        planned = ends.cleanup.enter_context(
            ends.source.scan(selection, udfs.SCANNED, partial(udfs.make_profiles, parts=parts))
            .repartition(parts)
            .map_parts(udfs.plan_subreddits, rules, of_all.max_size)
            .cached()
        )
        of_parts = planned.values(udfs.PLANS)

    fitted = []
    too_small = 0
    for plans in of_parts:
        fitted += plans.fitted
        too_small += plans.too_small
    targets = planned.only(udfs.TARGETS)
    if of_all.cascades >= rules.min_cascades:
        fitted.append(of_all)
        shares = planned.only(udfs.SCORES_OF_ALL).repartition(1)
        targets = targets.union(shares.map_parts(udfs.target_of_all, of_all, sizes, rules))
    return Planned(Plans(sorted(fitted), too_small), targets)
