"""Two shuffles. The first brings threads to tasks of equal work, which replay them and estimate the small subreddits.

The second brings each spread subreddit's tallies, and a sample of its threads, to one task.
"""

from functools import partial

from cascade_udfs.settings import Settings
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.likelihood import samples, udfs
from cascade_udfs.steps.likelihood.estimates import Rules
from cascade_udfs.steps.likelihood.routes import COST_OF_ESTIMATES, Routes
from cascade_udfs.steps.likelihood.samples import Census
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.steps.selection import Selection

_COST_OF_A_REPLAY = 4  # Replaying a cascade takes about as long as summarizing so many.
_SPREAD_PER_TASK = (1, 4)  # The least and the most subreddits.


def _censuses(ends: Ends, selection: Selection, plans: list[Plan], routes: Routes) -> dict[str, Census]:
    """Count the threads of the spread subreddits that are so large that only a sample of them is gathered."""
    spread = set(routes.spread_names())
    sampled = []
    for plan in plans:
        if plan.subreddit in spread and plan.cascades > samples.SAMPLED_PAST:
            sampled.append(plan)
    if not sampled:
        return {}
    counted = ends.source.scan(selection, udfs.COUNTED, partial(udfs.count_threads, plans=sampled))
    of_partitions = counted.values(udfs.CENSUSES)
    censuses = {}
    for plan in sampled:
        censuses[plan.subreddit] = Census.merged([by_name[plan.subreddit] for by_name in of_partitions])
    return censuses


def estimate(ends: Ends, settings: Settings, plans: list[Plan]) -> None:
    """Make `likelihood`, `parameters`, `models` and `by_size`."""
    if not plans:
        return
    selection = Selection.of(settings)
    rules = Rules(settings.models, settings.min_cascades)
    work = max(plan.cascades for plan in plans) + COST_OF_ESTIMATES * len(plans)
    routes = Routes.of(plans, ends.tasks_for(_COST_OF_A_REPLAY * work))
    spread = routes.spread_names()
    last_tasks = min(ends.engine.task_count(len(spread), *_SPREAD_PER_TASK), routes.parts, max(len(spread), 1))
    output = ends.sink.output
    route_threads = partial(udfs.route_threads, routes=routes, complete_only=selection.complete_only)

    with ends.progress("likelihood", routes.parts + len(spread), "tasks"):
        censuses = _censuses(ends, selection, plans, routes)
        ends.sink.save(
            ends.source.scan(selection._replace(complete_only=False), udfs.SCANNED, route_threads)
            .repartition(routes.parts)
            .map_parts(udfs.replay_threads, routes, censuses, rules, output)
            .repartition(last_tasks)
            .map_parts(udfs.estimate_spread, routes, rules, output)
        )
