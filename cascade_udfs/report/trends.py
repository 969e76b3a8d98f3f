"""Whether one subreddit's monthly ranks have changed: steadily, or at one month."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri, stdtrit

from cascade_udfs.trees.compiled import Floats

# Threads of one time are alike, so a month's rank wanders by more than `rank_se`, however many threads it has. In real
# subreddits a week's wanders by up to 0.035, and so a month's by about half of that. Two months cannot measure this.
WANDER = 0.015
_LEAST_FOR_A_TURN = 5  # Months.


class Step(NamedTuple):
    """The rank before a month, and from that month on."""

    month: str
    before: float
    after: float


class Change(NamedTuple):
    """A change that chance does not explain."""

    has_risen: bool
    step: Step | None  # None if it was steady.


class _Shape(NamedTuple):
    """A way to change. `columns` go with a constant into a regression, and the last is the change itself."""

    columns: list[Floats]
    step: Step | None


class _Fit(NamedTuple):
    change: float
    se: float
    freedom: float
    aic: float


def critical(freedom: Any, looks: int) -> Any:
    """Give the t that so many comparisons all stay within, 95 times in 100, if nothing differs."""
    return stdtrit(freedom, 1 - 0.025 / looks)


def _fit(shape: _Shape, ranks: Floats, spreads: Floats, threads: int) -> _Fit:
    """Fit by weighted least squares. Months that scatter by more than their `spreads` widen the standard error."""
    design = np.column_stack([np.ones(len(ranks)), *shape.columns]) / spreads[:, np.newaxis]
    covariance = np.linalg.inv(design.T @ design)
    coefficients = covariance @ design.T @ (ranks / spreads)
    misfit = float(np.sum((ranks / spreads - design @ coefficients) ** 2))
    spare_months = len(ranks) - len(coefficients)
    scatter = max(misfit / max(spare_months, 1), 1)
    freedom = threads - len(ranks)
    if spare_months and misfit > chdtri(spare_months, 0.05):  # Then only the months tell how far they wander.
        freedom = spare_months
    return _Fit(coefficients[-1], np.sqrt(scatter * covariance[-1, -1]), freedom, misfit + 2 * len(coefficients))


def _families(rows: pd.DataFrame, spreads: Floats) -> Iterator[list[_Shape]]:
    """Give the shapes to try. Each family has an equal share of the 5% of false claims."""
    ranks = rows["rank"].to_numpy(float)
    time = (rows.number - rows.number.min()).to_numpy(float)
    weights = spreads**-2
    steps = []
    for place in range(1, len(rows)):
        before = np.average(ranks[:place], weights=weights[:place])
        after = np.average(ranks[place:], weights=weights[place:])
        is_after = (time >= time[place]).astype(float)
        steps.append(_Shape([is_after], Step(rows.month.iloc[place], before, after)))
    *earlier_steps, last_step = steps
    yield [last_step]
    if earlier_steps:
        yield [_Shape([time], None)]
        yield earlier_steps
    if len(rows) >= _LEAST_FOR_A_TURN:  # The last month may leave a line that the others follow.
        turn = Step(rows.month.iloc[-1], ranks[-2], ranks[-1])
        yield [_Shape([np.minimum(time, time[-2]), *last_step.columns], turn)]


def change_of(rows: pd.DataFrame, looks: int) -> Change | None:
    """Give the clear change that fits best, if any. `rows` are two or more dated months of one of `looks` series."""
    rows = rows.sort_values("number")
    spreads = np.hypot(rows.rank_se.to_numpy(float), WANDER)
    families = list(_families(rows, spreads))
    best_aic = np.inf
    best = None
    for family in families:
        for shape in family:
            fit = _fit(shape, rows["rank"].to_numpy(float), spreads, rows.ranked.sum())
            has_risen = bool(fit.change > 0)
            if shape.step and has_risen != (shape.step.after > shape.step.before):
                continue
            is_clear = abs(fit.change) > critical(fit.freedom, looks * len(families) * len(family)) * fit.se
            if is_clear and fit.aic < best_aic:
                best_aic = fit.aic
                best = Change(has_risen, shape.step)
    return best
