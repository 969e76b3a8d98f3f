"""The likelihood step: every model's maximum-likelihood estimates, from the order in which threads grew."""

from collections import defaultdict
from functools import partial

import numpy as np

from cascade_udfs.engine.tasks import task_count
from cascade_udfs.steps import exchange, replaying, selection
from cascade_udfs.steps.estimates import Rules
from cascade_udfs.steps.exchange import Slice
from cascade_udfs.steps.replaying import ByMonth, Replayed, Routes, Spread
from cascade_udfs.steps.selection import Selection
from cascade_udfs.steps.targets import plan_fits
from cascade_udfs.store import tables
from cascade_udfs.upkeep.work import Files, Made, Work

_TASKS_PER_USUAL_TASK = 4  # Replaying a cascade takes longer than summarizing it.
_SPREAD_PER_TASK = 4


def _summed(shares: list[ByMonth]) -> ByMonth:
    all_months, all_facts = map(np.concatenate, zip(*shares, strict=True))
    months, slots = np.unique(all_months, return_inverse=True)
    facts = np.zeros((len(months), all_facts.shape[1]), np.int64)
    np.add.at(facts, slots, all_facts)
    return months, facts


def _finish_spread(
    work: Work, routes: Routes, rules: Rules, parts: list[list[Slice]], replayed: list[Replayed]
) -> list[Files]:
    holders = defaultdict(list)
    for place, each in enumerate(replayed):
        for name in each.tallies:
            holders[name].append(place)
    totals = {name: _summed([replayed[n].by_month[name] for n in places]) for name, places in holders.items()}
    tasks = [(part, {name: totals[name] for name in each.tallies}) for part, each in zip(parts, replayed, strict=True)]
    samples = work.engine.map(partial(replaying.sample, work.folder, routes), tasks)
    spread = [
        Spread(name, [replayed[n].tallies[name] for n in places], [samples[n][name] for n in places])
        for name, places in holders.items()
    ]
    count = task_count(len(spread), 1, _SPREAD_PER_TASK, work.engine.cores)
    last_round = [(len(parts) + n, spread[n::count]) for n in range(count)]
    return work.engine.map(partial(replaying.finish, work.folder, rules), last_round)


def run(work: Work) -> Made:
    """Write `likelihood`, `parameters` and `models`."""
    planned, rules = (
        plan_fits(work, needs_targets=False).fitted,
        Rules(work.settings.models, work.settings.min_cascades),
    )
    if not planned:
        return Made(tables.stage_empty(work.folder, *replaying.TABLES))
    chosen = Selection.of(work.settings)
    count = selection.tasks_for(work, _TASKS_PER_USUAL_TASK * max(plan.cascades for plan in planned))
    routes = Routes.of(planned, count)
    with work.progress("likelihood", count, "tasks"):
        bundles = selection.shard_bundles(work, chosen)
        spills = work.engine.map(partial(replaying.send, work.folder, chosen, routes, count), bundles)
        parts = [wanted for part in range(count) if (wanted := exchange.slices(spills, part))]
        replayed = work.engine.map(partial(replaying.replay, work.folder, routes, rules), list(enumerate(parts)))
        written = [*(each.files for each in replayed), *_finish_spread(work, routes, rules, parts, replayed)]
    return Made({path: file for files in written for path, file in files.items()})
