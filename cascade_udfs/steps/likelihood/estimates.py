"""One subreddit's rows of `likelihood`, `parameters`, `models` and `by_size`, from its tally and a sample."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from cascade_udfs.growth import inference
from cascade_udfs.growth.bands import bands_up_to
from cascade_udfs.growth.choices import Counts
from cascade_udfs.growth.estimate import estimate
from cascade_udfs.growth.inference import FITTERS, Fit, Row, Sample
from cascade_udfs.growth.models import parameters_of
from cascade_udfs.schemas import BY_SIZE, LIKELIHOOD, MODELS, PARAMETERS, Table
from cascade_udfs.settings import ALL
from cascade_udfs.steps.likelihood.flaws import Facts, why_no_estimate, with_cautions, with_size_limit
from cascade_udfs.steps.likelihood.samples import Samples, samples_of
from cascade_udfs.steps.likelihood.tallies import Tally
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.trees.batches import UNKNOWN_MONTH, month_name
from cascade_udfs.trees.compiled import Ints

Fitters = dict[str, Callable[[], Fit]]  # By model.


class Rules(NamedTuple):
    """The settings that the rows depend on."""

    models: Sequence[str]
    min_cascades: int


class _Estimated(NamedTuple):
    """The rows that some threads give, without the columns that say which threads."""

    parameters: list[Row]
    models: list[Row]


def _likelihood_rows(tally: Tally, models: Sequence[str]) -> Iterator[Row]:
    facts = tally.of_all_months
    for model, sums in zip(models, tally.by_month.sums.sum(axis=0), strict=True):
        row: Row = {"model": model, "replies": facts.replies, "cascades": facts.cascades}
        row |= {"left_out_orphans": 0, "left_out_order": facts.left_out_order}
        why_not = why_no_estimate(model, facts)
        if why_not:
            row["note"] = f"no gamma: {why_not}"
        else:
            best = estimate(sums)
            row |= {**best._asdict(), "aic": 2 - 2 * best.log_likelihood}
        yield with_cautions(row, facts)


def _fitters(models: Sequence[str], sums: Ints, counts: Counts | None = None) -> Fitters:
    """Give those of the models of γ, and with `counts`, of the others too."""
    fitters: Fitters = {}
    for model, its_sums in zip(models, sums, strict=True):
        fitters[model] = partial(inference.fit_gamma, model, its_sums)
    if counts is not None:
        for model, fitter in FITTERS.items():
            fitters[model] = partial(fitter, counts)
    return fitters


def _estimated(fitters: Fitters, facts: Facts, sample: Sample) -> _Estimated:
    parameter_rows: list[Row] = []
    fits, slopes, why_not = {}, {}, {}
    for model, fitter in fitters.items():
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
    return _Estimated(
        [with_cautions(row, facts) for row in parameter_rows], [with_cautions(row, facts) for row in model_rows]
    )


def _of_all_months(tally: Tally, samples: Samples, models: Sequence[str]) -> _Estimated:
    facts = tally.of_all_months
    fitters = _fitters(models, tally.by_month.sums.sum(axis=0), Counts.merged(tally.counts_by_band))
    return _estimated(fitters, facts, samples.of_all())


def _by_month(tally: Tally, samples: Samples, rules: Rules, of_all_months: _Estimated) -> Iterator[Row]:
    whole = tally.of_all_months
    for slot, month in enumerate(tally.months.tolist()):
        facts = tally.by_month.facts_at(slot)
        if facts.cascades < rules.min_cascades or month == UNKNOWN_MONTH:
            continue
        if facts == whole:
            rows = [row for row in of_all_months.parameters if row["model"] in rules.models]
        else:
            fitters = _fitters(rules.models, tally.by_month.sums[slot])
            rows = _estimated(fitters, facts.as_part_of(whole), samples.of_month(month, facts)).parameters
        name = month_name(month)
        for row in rows:
            yield row | {"month": name}


def _by_size(tally: Tally, samples: Samples, rules: Rules, max_size: int) -> Iterator[Row]:
    whole = tally.of_all_months
    for band, (first, last) in enumerate(bands_up_to(max_size)):
        facts = tally.by_band.facts_at(band).as_part_of(whole)
        if facts.cascades < max(rules.min_cascades, 1):
            continue
        fitters = _fitters(rules.models, tally.by_band.sums[band], tally.counts_by_band[band])
        for row in _estimated(fitters, facts, samples.of_band(band, facts)).parameters:
            yield row | {"size_from": first, "size_to": last}


def rows_of(plan: Plan, tally: Tally, rows: pa.Table, rules: Rules) -> dict[Table, list[Row]]:
    """Give each table's rows. `rows` has the `history`, `month` and `draw` of at least the threads in any sample."""
    samples = samples_of(rows, tally.of_all_months)
    of_all_months = _of_all_months(tally, samples, rules.models)
    by_table = {
        LIKELIHOOD: with_size_limit(list(_likelihood_rows(tally, rules.models)), plan),
        PARAMETERS: with_size_limit([row | {"month": ALL} for row in of_all_months.parameters], plan),
        MODELS: with_size_limit(of_all_months.models, plan),
    }
    by_table[PARAMETERS] += _by_month(tally, samples, rules, of_all_months)
    if plan.is_calibrated:
        by_table[BY_SIZE] = list(_by_size(tally, samples, rules, plan.max_size))
    for its_rows in by_table.values():
        for row in its_rows:
            row["subreddit"] = plan.subreddit
    return by_table
