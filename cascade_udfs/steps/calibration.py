"""The calibration step: trees grown at each model's estimates, beside the real threads of the same sizes."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.growth import calibration
from cascade_udfs.growth.calibration import BAND_STARTS, METRICS, band_of
from cascade_udfs.growth.models import parameters_of
from cascade_udfs.growth.streams import stream
from cascade_udfs.schemas import CALIBRATION, PARAMETERS
from cascade_udfs.settings import ALL
from cascade_udfs.steps import exchange, selection
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import Selection, draws_of, places_among
from cascade_udfs.steps.targets import Plan, plan_fits
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Shard
from cascade_udfs.summaries.plans import is_fitted
from cascade_udfs.summaries.profiles import Columns, joined, take
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.upkeep.work import Made, Work

LARGEST = 20  # Subreddits.


def _first_of_each_band(real: Columns) -> Columns:
    """In order of `draw`. The first of all sizes together are among them."""
    real = take(real, np.argsort(real["draw"], kind="stable"))
    bands = band_of(real["size"])
    firsts = [np.flatnonzero(bands == band)[: calibration.MOST_IN_BAND] for band in range(len(BAND_STARTS))]
    return take(real, np.sort(np.concatenate(firsts)))


def _pick(folder: Folder, chosen: Selection, planned: list[Plan], shards: list[Shard]) -> tuple[Spill, Ints]:
    """A part for each subreddit, and its cascades in each band. Only those that the likelihood used count."""
    rows = chosen.read(folder, shards, ["thread", "subreddit", "size", *METRICS, "history"])
    rows = rows.filter(rows["history"].is_valid())
    group = places_among(rows["subreddit"], [plan.subreddit for plan in planned])
    real: Columns = {"draw": draws_of(rows["thread"])} | {name: rows[name].to_numpy() for name in ("size", *METRICS)}
    samples, counts = [], []
    for place, plan in enumerate(planned):
        own = take(real, is_fitted(real["size"], plan.max_size) & ((group == place) | (plan.subreddit == ALL)))
        samples.append(pa.table(_first_of_each_band(own)))
        counts.append(np.bincount(band_of(own["size"]), minlength=len(BAND_STARTS)))
    return exchange.spill_parts(folder, samples), np.array(counts)


class _Task(NamedTuple):
    plan: Plan
    wanted: list[Slice]
    bands: dict[calibration.Band, int]
    models: dict[str, Floats | None]


def _compare(folder: Folder, replicates: int, seed: int, task: _Task) -> pa.Table:
    kept: list[Columns] = []
    for start in range(0, len(task.wanted), 16):
        more = exchange.gather(folder, task.wanted[start : start + 16])
        kept = [_first_of_each_band(joined([*kept, more]))]
    rows: list[dict[str, object]] = []
    for model, values in task.models.items():
        key = stream(seed, "calibration", task.plan.key, model)
        rows += calibration.calibration_rows(model, values, kept[0], task.bands, replicates, key)
        advance(1)
    return pa.Table.from_pylist([row | {"subreddit": task.plan.subreddit} for row in rows], CALIBRATION.arrow)


def _estimates(work: Work, planned: list[Plan]) -> dict[str, dict[str, Floats | None]]:
    """By subreddit and model. A model with a null estimate has none."""
    found: dict[str, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    where = ("subreddit", [plan.subreddit for plan in planned])
    for row in tables.read_table(work.store, PARAMETERS, where=where).to_pylist():
        if row["month"] == ALL:
            found[row["subreddit"]][row["model"]][row["parameter"]] = row["value"]

    def in_order(model: str, values: dict[str, float]) -> Floats | None:
        return None if None in values.values() else np.array([values[each.name] for each in parameters_of(model)])

    return {name: {model: in_order(model, values) for model, values in own.items()} for name, own in found.items()}


def run(work: Work) -> Made:
    """Write `calibration`. With --subreddits, every fitted subreddit is one that was named."""
    settings, chosen = work.settings, Selection.of(work.settings)
    planned = sorted(
        plan_fits(work, needs_targets=False).fitted, key=lambda plan: (plan.subreddit != ALL, -plan.cascades)
    )
    planned = planned if settings.subreddits else planned[: LARGEST + 1]
    if not planned:
        return Made(tables.stage_empty(work.folder, CALIBRATION))
    estimates = _estimates(work, planned)
    with work.progress("calibration", sum(map(len, estimates.values())), "models"):
        picked = work.engine.map(partial(_pick, work.folder, chosen, planned), selection.shard_bundles(work, chosen))
        spills, counts = [spill for spill, _ in picked], np.sum([each for _, each in picked], axis=0)
        tasks = []
        for place, plan in enumerate(planned):
            bands, models = calibration.bands(counts[place], plan.max_size), estimates[plan.subreddit]
            is_large = plan.cascades > calibration.MOST_IN_BAND
            shares = [dict([each]) for each in models.items()] if is_large else [models]
            tasks += [_Task(plan, exchange.slices(spills, place), bands, share) for share in shares if bands]
        found = work.engine.map(partial(_compare, work.folder, settings.replicates, settings.seed), tasks)
    rows = pa.concat_tables([CALIBRATION.arrow.empty_table(), *found])
    return Made(tables.stage(work.folder, CALIBRATION, CALIBRATION.sort(rows)))
