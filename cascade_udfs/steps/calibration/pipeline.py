"""Two shuffles: each subreddit's sample is drawn in one task, and then goes to a task for each model."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from cascade_udfs.growth.bands import BAND_STARTS
from cascade_udfs.growth.calibration import MOST_IN_BAND, Estimates
from cascade_udfs.growth.models import parameters_of
from cascade_udfs.schemas import BY_SIZE, CALIBRATION, PARAMETERS, Table
from cascade_udfs.settings import ALL, Settings
from cascade_udfs.steps.calibration import udfs
from cascade_udfs.steps.calibration.udfs import Trial
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.steps.selection import Selection
from cascade_udfs.trees.compiled import Floats

_TREES_PER_TASK = (200_000, 2_000_000)  # The least and the most.

Values = dict[str, float | None]  # By parameter.


def _as_array(model: str, values: Values) -> Floats | None:
    if None in values.values():
        return None
    return np.array([values[parameter.name] for parameter in parameters_of(model)])


def _estimates(model: str, of_all_sizes: Values, by_size_from: dict[int, Values]) -> Estimates | None:
    values = _as_array(model, of_all_sizes)
    if values is None:
        return None
    by_band = {}
    for size_from, of_band in by_size_from.items():
        own_values = _as_array(model, of_band)
        if own_values is not None:
            by_band[BAND_STARTS.index(size_from)] = own_values
    return Estimates(values, by_band)


def _trials(plans: list[Plan], parameters: pa.Table, by_size: pa.Table) -> list[Trial]:
    of_all_sizes: dict[str, dict[str, Values]] = defaultdict(lambda: defaultdict(dict))
    for row in parameters.to_pylist():
        if row["month"] == ALL:
            of_all_sizes[row["subreddit"]][row["model"]][row["parameter"]] = row["value"]
    of_bands: dict[tuple[str, str], dict[int, Values]] = defaultdict(lambda: defaultdict(dict))
    for row in by_size.to_pylist():
        of_bands[row["subreddit"], row["model"]][row["size_from"]][row["parameter"]] = row["value"]
    trials = []
    for plan in plans:
        for model, values in of_all_sizes[plan.subreddit].items():
            trials.append(Trial(plan, model, _estimates(model, values, of_bands[plan.subreddit, model])))
    return trials


def _trees_of(plan: Plan, replicates: int) -> int:
    """Give about how many trees one model grows."""
    return min(max(plan.cascades, 1), 4 * MOST_IN_BAND) * (replicates + 3)


def calibrate(ends: Ends, settings: Settings, plans: list[Plan], read: Callable[[Table, list[str]], pa.Table]) -> None:
    """Make `calibration`. `read` gives some subreddits' rows of `parameters` or of `by_size`."""
    plans = [plan for plan in plans if plan.is_calibrated]
    if not plans:
        return
    selection = Selection.of(settings)
    names = [plan.subreddit for plan in plans]
    trials = _trials(plans, read(PARAMETERS, names), read(BY_SIZE, names))
    sampling_tasks = min(ends.tasks_for(ends.source.count(selection)), len(plans))
    trees = sum(_trees_of(trial.plan, settings.replicates) for trial in trials)
    growing_tasks = min(ends.engine.task_count(trees, *_TREES_PER_TASK), len(trials))

    with ends.progress("calibration", len(trials), "models"):
        of_trials = (
            ends.source.scan(selection, udfs.SCANNED, partial(udfs.pick_threads, plans=plans))
            .repartition(sampling_tasks)
            .map_parts(udfs.sample_threads, plans, trials)
            .repartition(growing_tasks)
            .map_parts(udfs.grow_and_compare, trials, settings.replicates, settings.seed)
            .values(udfs.ROWS)
        )
    rows = pa.concat_tables([CALIBRATION.arrow.empty_table(), *of_trials])
    ends.sink.add(CALIBRATION, CALIBRATION.sort(rows))
