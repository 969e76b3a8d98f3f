"""One shuffle, by subreddit. The plans come to the driver, and the targets stay on the executors."""

from functools import partial
from typing import NamedTuple

from cascade_udfs.engine.base import Blocks
from cascade_udfs.errors import CascadesError
from cascade_udfs.settings import ALL
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.plan import udfs
from cascade_udfs.steps.plan.udfs import Plan, Plans, Rules
from cascade_udfs.steps.selection import Selection
from cascade_udfs.summaries.histogram import Histogram
from cascade_udfs.summaries.plans import cuts

MAX_DIRECT_CASCADES = 20_000_000  # A direct replicate holds a score for each, in one task.
LARGEST = 20  # So many subreddits are calibrated.


class Planned(NamedTuple):
    """What the fit and the likelihood both start from."""

    plans: Plans
    targets: Blocks  # One block of TARGETS for each plan. They are cached until the ends are closed.


def _mark_calibrated(plans: list[Plan], selection: Selection) -> list[Plan]:
    """Mark ALL and the largest subreddits. With --subreddits, every fitted subreddit is one that was named."""
    largest_first = sorted(plans, key=lambda plan: (plan.subreddit != ALL, -plan.cascades))
    if not selection.subreddits:
        largest_first = largest_first[: LARGEST + 1]
    calibrated = set(largest_first)
    return [plan._replace(is_calibrated=plan in calibrated) for plan in plans]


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
    return Planned(Plans(_mark_calibrated(sorted(fitted), selection), too_small), targets)
