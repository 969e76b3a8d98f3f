"""Two shuffles: each subreddit's sample is drawn in one task, and then goes to a task for each model."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from cascade_udfs.growth.calibration import MOST_IN_BAND
from cascade_udfs.growth.models import parameters_of
from cascade_udfs.schemas import CALIBRATION
from cascade_udfs.settings import ALL, Settings
from cascade_udfs.steps.calibration import udfs
from cascade_udfs.steps.calibration.udfs import Trial
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.steps.selection import Selection

LARGEST = 20  # Subreddits.
_TREES_PER_TASK = (200_000, 2_000_000)  # The least and the most.


def _calibrated(plans: list[Plan], settings: Settings) -> list[Plan]:
    """Give ALL and the largest subreddits. With --subreddits, every fitted subreddit is one that was named."""
    largest_first = sorted(plans, key=lambda plan: (plan.subreddit != ALL, -plan.cascades))
    if settings.subreddits:
        return largest_first
    return largest_first[: LARGEST + 1]


def _trials(plans: list[Plan], parameters: pa.Table) -> list[Trial]:
    values: dict[str, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for row in parameters.to_pylist():
        if row["month"] == ALL:
            values[row["subreddit"]][row["model"]][row["parameter"]] = row["value"]
    trials = []
    for plan in plans:
        for model, by_name in values[plan.subreddit].items():
            estimates = None
            if None not in by_name.values():
                estimates = np.array([by_name[parameter.name] for parameter in parameters_of(model)])
            trials.append(Trial(plan, model, estimates))
    return trials


def calibrate(
    ends: Ends, settings: Settings, plans: list[Plan], parameters_for: Callable[[list[str]], pa.Table]
) -> None:
    """Make `calibration`. `parameters_for` gives some subreddits' rows of `parameters`."""
    plans = _calibrated(plans, settings)
    if not plans:
        return
    selection = Selection.of(settings)
    trials = _trials(plans, parameters_for([plan.subreddit for plan in plans]))
    sampling_tasks = min(ends.tasks_for(ends.source.count(selection)), len(plans))
    trees = settings.replicates * sum(min(trial.plan.cascades, 4 * MOST_IN_BAND) for trial in trials)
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
