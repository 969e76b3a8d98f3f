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
from cascade_udfs.settings import ALL
from cascade_udfs.steps.tallies import FACTS, Tally, distinct_threads
from cascade_udfs.trees.batches import HISTORY_TYPE, UNKNOWN_MONTH, month_name
from cascade_udfs.trees.compiled import Flags, Ints

SAMPLED_PAST = 100_000  # Cascades.
SAMPLE_SIZE = 50_000  # At most, on average.


class Rules(NamedTuple):
    """The settings that the rows depend on."""

    models: Sequence[str]
    min_cascades: int


def _rate(facts: Ints) -> float:
    """A thread's chance of being in the sample, for each of its choices. Long threads vary most, and are taken most."""
    replies, cascades = facts[:2].tolist()
    return SAMPLE_SIZE / (replies - cascades) if cascades > SAMPLED_PAST else 1.0


def _is_sampled(rows: pa.Table, rates: float | np.ndarray) -> Flags:
    choices = pc.binary_length(rows["history"]).fill_null(0).to_numpy() // HISTORY_TYPE.itemsize - 2
    return rows["draw"].to_numpy() < rates * choices


def in_any_sample(rows: pa.Table, months: Ints, facts: Ints) -> pa.Table:
    """Of a subreddit's threads, those in the sample of their month or of all months. `facts` are by month."""
    rates = np.maximum([_rate(each) for each in facts], _rate(facts.sum(axis=0)))
    return rows.filter(_is_sampled(rows, rates[np.searchsorted(months, rows["month"].to_numpy())]))


def _sample(rows: pa.Table, facts: Ints) -> Sample:
    rate = _rate(facts)
    threads, _ = distinct_threads(rows if rate == 1 else rows.filter(_is_sampled(rows, rate)))
    weights = threads.copies / np.minimum(rate * (threads.sizes - 2), 1)
    return Sample(threads, weights, cascades=int(facts[1]), choices=int(facts[0] - facts[1]))


def _likelihood_rows(tally: Tally, models: Sequence[str]) -> Iterator[Row]:
    facts = dict(zip(FACTS, tally.facts.sum(axis=0).tolist(), strict=True))
    for model, sums in zip(models, tally.sums.sum(axis=0), strict=True):
        if facts["cascades"]:
            best = estimate(sums)
            yield {"model": model, **facts, **best._asdict(), "aic": 2 - 2 * best.log_likelihood}
        else:
            yield {"model": model, **facts, "note": inference.NO_CASCADES.replace("no estimate", "no gamma")}


def _without_estimates(model: str, cascades: int, note: str) -> tuple[list[Row], Row]:
    row = {"model": model, "cascades": cascades, "note": note}
    return [row | {"month": ALL, "parameter": each.name} for each in parameters_of(model)], row


def _of_all_months(tally: Tally, rows: pa.Table, models: Sequence[str]) -> tuple[list[Row], list[Row]]:
    fitters: dict[str, Callable[[], Fit]] = {
        **{
            name: partial(inference.fit_gamma, name, sums) for name, sums in zip(models, tally.sums.sum(0), strict=True)
        },
        **{name: partial(fitter, tally.counts) for name, fitter in FITTERS.items()},
    }
    sample = _sample(rows, tally.facts.sum(axis=0))
    parameters, failed, fits, slopes = [], [], {}, {}
    for model, fitter in fitters.items():
        note = inference.NO_CASCADES
        if sample.cascades:
            try:
                fit = fitter()
                slopes[model] = inference.slopes_of(fit, sample)
                parameters += [
                    {"month": ALL} | row for row in inference.parameter_rows(model, fit, slopes[model], sample)
                ]
                fits[model] = fit
                continue
            except (ArithmeticError, ValueError) as error:  # One subreddit's trouble must not stop the others.
                note = f"no estimate: the arithmetic failed ({error})"
        of_parameters, of_model = _without_estimates(model, sample.cascades, note)
        parameters += of_parameters
        failed.append(of_model | {"choices": sample.choices})
    return parameters, [*(inference.model_rows(fits, slopes, sample) if fits else ()), *failed]


def _by_month(tally: Tally, rows: pa.Table, rules: Rules) -> Iterator[Row]:
    wanted = np.flatnonzero((tally.facts[:, 1] >= rules.min_cascades) & (tally.months != UNKNOWN_MONTH))
    rows = rows.sort_by("month") if len(wanted) else rows
    for slot in wanted:
        start, end = np.searchsorted(rows["month"].to_numpy(), tally.months[slot] + np.arange(2))
        sample = _sample(rows.slice(start, end - start), tally.facts[slot])
        for model, sums in zip(rules.models, tally.sums[slot], strict=True):
            fit = inference.fit_gamma(model, sums)
            for row in inference.parameter_rows(model, fit, inference.slopes_of(fit, sample), sample):
                yield row | {"month": month_name(tally.months[slot])}


def rows_of(subreddit: str, tally: Tally, rows: pa.Table, rules: Rules) -> dict[str, list[Row]]:
    """By table. `rows` has at least the threads of `in_any_sample`, with their `history`, `month` and `draw`."""
    parameters, models = _of_all_months(tally, rows, rules.models)
    found = {
        "likelihood": list(_likelihood_rows(tally, rules.models)),
        "parameters": [*parameters, *_by_month(tally, rows, rules)],
        "models": models,
    }
    return {table: [row | {"subreddit": subreddit} for row in its_rows] for table, its_rows in found.items()}
