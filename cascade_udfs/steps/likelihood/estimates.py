"""One subreddit's rows of `likelihood`, `parameters` and `models`, from its tally and a sample of its threads."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.growth import inference
from cascade_udfs.growth.estimate import estimate
from cascade_udfs.growth.inference import FITTERS, Fit, Row, Sample
from cascade_udfs.growth.models import parameters_of
from cascade_udfs.schemas import LIKELIHOOD, MODELS, PARAMETERS, Table
from cascade_udfs.settings import ALL
from cascade_udfs.steps.likelihood.flaws import Facts, why_no_estimate, with_cautions
from cascade_udfs.steps.likelihood.tallies import Tally, distinct_threads
from cascade_udfs.trees.batches import UNKNOWN_MONTH, month_name
from cascade_udfs.trees.compiled import Flags, Floats, Ints
from cascade_udfs.trees.histories import HISTORY_TYPE

SAMPLED_PAST = 100_000  # Cascades.
SAMPLE_SIZE = 50_000  # At most, on average.


class Rules(NamedTuple):
    """The settings that the rows depend on."""

    models: Sequence[str]
    min_cascades: int


def _rate(cascades: int, replies: int) -> float:
    """Give a thread's chance of being in the sample, for each of its choices. Long threads vary most."""
    if cascades <= SAMPLED_PAST:
        return 1.0
    return SAMPLE_SIZE / (replies - cascades)


def _is_sampled(rows: pa.Table, rates: float | Floats) -> Flags:
    sizes = pc.binary_length(rows["history"]).fill_null(0).to_numpy() // HISTORY_TYPE.itemsize
    choices = sizes - 2  # The post and the first reply choose nothing.
    return rows["draw"].to_numpy() < rates * choices


class Census(NamedTuple):
    """A subreddit's threads that have a history, by month. The rates of its samples follow from these counts."""

    months: Ints  # Ascending.
    cascades: Ints
    replies: Ints

    @classmethod
    def of(cls, months: Ints, sizes: Ints) -> "Census":
        """Count threads."""
        return cls.merged([cls(months, np.ones_like(sizes), sizes - 1)])

    @classmethod
    def merged(cls, parts: Sequence["Census"]) -> "Census":
        """Count the threads of all the parts."""
        all_months, cascades, replies = map(np.concatenate, zip(*parts, strict=True))
        months, slots = np.unique(all_months, return_inverse=True)
        return cls(months, np.bincount(slots, cascades).astype(np.int64), np.bincount(slots, replies).astype(np.int64))

    def in_any_sample(self, rows: pa.Table) -> pa.Table:
        """Give those of some counted threads that are in the sample of their month or of all months."""
        of_all_months = _rate(int(self.cascades.sum()), int(self.replies.sum()))
        of_each_month = list(map(_rate, self.cascades.tolist(), self.replies.tolist()))
        rates = np.maximum(of_each_month, of_all_months)
        return rows.filter(_is_sampled(rows, rates[np.searchsorted(self.months, rows["month"].to_numpy())]))


def _sample(rows: pa.Table, facts: Facts) -> Sample:
    rate = _rate(facts.cascades, facts.replies)
    if rate != 1:
        rows = rows.filter(_is_sampled(rows, rate))
    threads = distinct_threads(rows).threads
    weights = threads.copies / np.minimum(rate * (threads.sizes - 2), 1)
    return Sample(threads, weights, facts.cascades, facts.choices)


def _likelihood_rows(tally: Tally, models: Sequence[str]) -> Iterator[Row]:
    facts = tally.of_all_months
    for model, sums in zip(models, tally.sums.sum(axis=0), strict=True):
        row: Row = {"model": model, "replies": facts.replies, "cascades": facts.cascades}
        row |= {"left_out_orphans": 0, "left_out_order": facts.left_out_order}
        why_not = why_no_estimate(model, facts)
        if why_not:
            row["note"] = f"no gamma: {why_not}"
        else:
            best = estimate(sums)
            row |= {**best._asdict(), "aic": 2 - 2 * best.log_likelihood}
        yield with_cautions(row, facts)


def _fitters(tally: Tally, models: Sequence[str]) -> dict[str, Callable[[], Fit]]:
    fitters: dict[str, Callable[[], Fit]] = {}
    for model, sums in zip(models, tally.sums.sum(axis=0), strict=True):
        fitters[model] = partial(inference.fit_gamma, model, sums)
    for model, fitter in FITTERS.items():
        fitters[model] = partial(fitter, tally.counts)
    return fitters


def _of_all_months(tally: Tally, rows: pa.Table, models: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """Give the rows of `parameters` and of `models`."""
    facts = tally.of_all_months
    sample = _sample(rows, facts)
    parameter_rows: list[Row] = []
    fits, slopes, why_not = {}, {}, {}
    for model, fitter in _fitters(tally, models).items():
        reason = why_no_estimate(model, facts)
        if reason:
            why_not[model] = f"no estimate: {reason}"
            continue
        try:
            fit = fitter()
            slopes[model] = inference.slopes_of(fit, sample)
            parameter_rows += list(inference.parameter_rows(model, fit, slopes[model], sample))
            fits[model] = fit
        except (ArithmeticError, ValueError) as error:  # One subreddit's trouble must not stop the others.
            why_not[model] = f"no estimate: the arithmetic failed ({error})"

    model_rows: list[Row] = []
    if fits:
        model_rows += inference.model_rows(fits, slopes, sample)
    for model, note in why_not.items():
        row: Row = {"model": model, "cascades": sample.cascades, "note": note}
        model_rows.append(row | {"choices": sample.choices})
        for parameter in parameters_of(model):
            parameter_rows.append(row | {"parameter": parameter.name})
    parameter_rows = [with_cautions(row, facts) | {"month": ALL} for row in parameter_rows]
    return parameter_rows, [with_cautions(row, facts) for row in model_rows]


def _by_month(tally: Tally, rows: pa.Table, rules: Rules) -> Iterator[Row]:
    has_enough = tally.facts[:, Facts._fields.index("cascades")] >= rules.min_cascades
    slots = np.flatnonzero(has_enough & (tally.months != UNKNOWN_MONTH))
    if not len(slots):
        return
    rows = rows.sort_by("month")
    month_of_row = rows["month"].to_numpy()
    for slot in slots:
        month = tally.months[slot]
        start, end = np.searchsorted(month_of_row, [month, month + 1])
        facts = Facts(*tally.facts[slot].tolist())
        sample = _sample(rows.slice(start, end - start), facts)
        for model, sums in zip(rules.models, tally.sums[slot], strict=True):
            fit = inference.fit_gamma(model, sums)
            for row in inference.parameter_rows(model, fit, inference.slopes_of(fit, sample), sample):
                yield with_cautions(row, facts) | {"month": month_name(month)}


def rows_of(subreddit: str, tally: Tally, rows: pa.Table, rules: Rules) -> dict[Table, list[Row]]:
    """Give each table's rows. `rows` has the `history`, `month` and `draw` of at least the threads in any sample."""
    parameter_rows, model_rows = _of_all_months(tally, rows, rules.models)
    by_table = {
        LIKELIHOOD: list(_likelihood_rows(tally, rules.models)),
        PARAMETERS: [*parameter_rows, *_by_month(tally, rows, rules)],
        MODELS: model_rows,
    }
    for its_rows in by_table.values():
        for row in its_rows:
            row["subreddit"] = subreddit
    return by_table
