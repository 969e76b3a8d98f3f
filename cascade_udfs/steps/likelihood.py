"""The likelihood step: each subreddit's maximum-likelihood γ, from the order in which its threads grew.

Threads are shuffled so that a small subreddit's meet in one task, which finds its estimates. Those of a giant one,
and those that count only under ALL, are spread over several tasks, whose sums the driver adds.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.engine.base import advance
from cascade_udfs.growth.estimate import estimate
from cascade_udfs.growth.likelihood import WIDTH, log_likelihood_sums, power_table
from cascade_udfs.growth.models import model_named
from cascade_udfs.settings import ALL
from cascade_udfs.steps import exchange, selection
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import Selection
from cascade_udfs.steps.targets import Plan, plan_fits
from cascade_udfs.steps.work import Made, Work
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.schemas import LIKELIHOOD
from cascade_udfs.store.state import Shard
from cascade_udfs.summaries import profiles
from cascade_udfs.summaries.plans import is_fitted
from cascade_udfs.trees.batches import unpack_histories
from cascade_udfs.trees.compiled import Floats, Ints

_COUNTS = ("replies", "cascades", "left_out_orphans", "left_out_order")
_TO_OWN, _TO_ALL = 1, 2
_TASKS_PER_USUAL_TASK = 4  # Replaying a cascade takes longer than summarizing it.


class _Routes(NamedTuple):
    """For each planned subreddit, and last for all others together."""

    names: list[str]
    max_size: Ints
    starts: Floats  # A subreddit's threads go to the tasks from its start up to the next one's.
    is_spread: Ints
    cut_of_all: int


def _routes(planned: list[Plan], parts: int) -> _Routes:
    own = [plan for plan in planned if plan.subreddit != ALL]
    of_all = next((plan for plan in planned if plan.subreddit == ALL), None)
    others = max((of_all.cascades if of_all else 0) - sum(plan.cascades for plan in own), 1)
    ends = np.cumsum([0, *(plan.cascades for plan in own), others])
    starts = ends / ends[-1] * parts
    is_spread = np.append(np.diff(starts)[:-1] > 0.25, True)
    max_sizes = np.array([*(plan.max_size for plan in own), 0])
    return _Routes([plan.subreddit for plan in own], max_sizes, starts, is_spread, of_all.max_size if of_all else 0)


def _send(folder: Folder, chosen: Selection, routes: _Routes, parts: int, shards: list[Shard]) -> Spill:
    """Each thread once, with whether it counts for its own subreddit, for ALL or for both."""
    rows = chosen.read(folder, shards, ["subreddit", "size", "orphans", "history"])
    spellings, places = profiles.encode(rows["subreddit"])
    keys = profiles.keys_of(pa.array(routes.names, pa.string()))
    group = pc.index_in(profiles.keys_of(spellings), keys).fill_null(len(keys)).to_numpy().astype(np.int64)[places]
    sizes = rows["size"].to_numpy()
    to = _TO_OWN * is_fitted(sizes, routes.max_size[group]) + _TO_ALL * is_fitted(sizes, routes.cut_of_all)
    widths = (np.diff(routes.starts) * routes.is_spread)[group]
    part_of = np.minimum(routes.starts[group] + widths * np.arange(len(rows)) / max(len(rows), 1), parts - 1)
    sent = pa.table(
        {"class": 4 * group + to, "has_orphans": pc.greater(rows["orphans"], 0), "history": rows["history"]}
    )
    return exchange.spill(folder, sent.filter(to > 0), part_of.astype(np.int64)[to > 0], parts)


def _sums(rows: pa.Table, models: tuple[str, ...], powers: Floats) -> Ints:
    """The counts and each model's log-likelihood, as one vector of integers."""
    # Small threads often grew in just the same way, and each way is worked out once.
    distinct = rows["history"].drop_null().value_counts()
    parents, offsets = unpack_histories(distinct.field("values"))
    copies = np.array(distinct.field("counts"))
    with_orphans = pc.sum(rows["has_orphans"]).as_py()
    counts = [(np.diff(offsets) - 1) @ copies, copies.sum(), with_orphans, rows["history"].null_count - with_orphans]
    sums = (log_likelihood_sums(model_named(name), powers, parents, offsets, copies) for name in models)
    return np.concatenate([counts, *(each.ravel() for each in sums)])


def _estimates(subreddit: str, total: Ints, models: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    counts = dict(zip(_COUNTS, total.tolist(), strict=False))
    for model, sums in zip(models, total[len(_COUNTS) :].reshape(len(models), 2, WIDTH), strict=True):
        row = {"subreddit": subreddit, "model": model, **counts}
        if counts["cascades"]:
            best = estimate(sums)
            yield {**row, **best._asdict(), "aic": 2 - 2 * best.log_likelihood}
        else:
            yield {**row, "note": "no gamma: every cascade has orphans, or replies whose order is wrong or unknown"}


def _replay(
    folder: Folder, routes: _Routes, models: tuple[str, ...], wanted: list[Slice]
) -> tuple[pa.Table, dict[str, Ints]]:
    """The rows of the subreddits that are whole here, and the sums of the others."""
    rows = pa.concat_tables(exchange.read_slices(folder, wanted)).sort_by("class")
    powers = power_table(max(routes.max_size.max(), routes.cut_of_all))
    classes, starts = np.unique(rows["class"].to_numpy(), return_index=True)
    totals: dict[str, Any] = {}
    whole = []
    for each, (start, end) in zip(classes.tolist(), pairwise([*starts, len(rows)]), strict=True):
        group, to = divmod(each, 4)
        sums = _sums(rows.slice(start, end - start), models, powers)
        for name in [ALL] * bool(to & _TO_ALL) + routes.names[group : group + 1] * (to & _TO_OWN):
            totals[name] = totals.get(name, 0) + sums
        whole += routes.names[group : group + 1] * bool(to & _TO_OWN and not routes.is_spread[group])
    found = [row for name in dict.fromkeys(whole) for row in _estimates(name, totals.pop(name), models)]
    advance(1)
    return pa.Table.from_pylist(found, LIKELIHOOD.arrow), totals


def run(work: Work) -> Made:
    """Write `likelihood`."""
    planned, models = plan_fits(work, needs_targets=False).fitted, work.settings.models
    if not planned:
        return Made(tables.stage_empty(work.folder, LIKELIHOOD))
    chosen = Selection.of(work.settings)
    parts = selection.tasks_for(work, _TASKS_PER_USUAL_TASK * max(plan.cascades for plan in planned))
    routes = _routes(planned, parts)
    with work.progress("likelihood", parts, "tasks"):
        bundles = selection.shard_bundles(work, chosen)
        spills = work.engine.map(partial(_send, work.folder, chosen, routes, parts), bundles)
        tasks = [wanted for part in range(parts) if (wanted := exchange.slices(spills, part))]
        results = work.engine.map(partial(_replay, work.folder, routes, models), tasks)
    spread = dict.fromkeys(name for _, sums in results for name in sums)
    totals = {name: np.sum([sums[name] for _, sums in results if name in sums], axis=0) for name in spread}
    of_spread = [row for name, total in totals.items() for row in _estimates(name, total, models)]
    rows = pa.concat_tables([*(found for found, _ in results), pa.Table.from_pylist(of_spread, LIKELIHOOD.arrow)])
    return Made(
        tables.stage(work.folder, LIKELIHOOD, rows.sort_by([("subreddit", "ascending"), ("model", "ascending")]))
    )
