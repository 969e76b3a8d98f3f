"""The rows of `parameters` and `models`: each model's estimates, their intervals, and which model is ahead."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cascade_udfs.growth import gomez, likelihood, sandwich, two_step
from cascade_udfs.growth.choices import Counts, Slopes, Threads
from cascade_udfs.growth.estimate import estimate
from cascade_udfs.growth.models import GOMEZ, TWO_STEP, model_named, parameters_of
from cascade_udfs.growth.optimise import maximise
from cascade_udfs.trees.compiled import Floats, Ints

Row = dict[str, Any]

FEW_CASCADES = 30
_NOT_CONVERGED = "no estimate: the optimiser did not converge"
_NO_FINITE = "no finite value is best: "
_UNDETERMINED = _NO_FINITE + "the likelihood is flat in this parameter, or keeps rising with it"


class Fit(NamedTuple):
    """Where one model's likelihood is highest."""

    values: Floats  # Where no finite value is best, one that is as good.
    log_likelihood: float | None
    faults: list[str | None]  # For each parameter, why its value means nothing.
    add_slopes: Callable[[Threads, Floats, Floats, Slopes], None]
    flatness: Floats | None = None  # The inverse of the observed curvature, where that is not the expected one.


class Sample(NamedTuple):
    """Threads that each stand for `weights` of the `cascades` that were fitted."""

    threads: Threads
    weights: Floats
    cascades: int
    choices: int


def fit_gamma(model: str, sums: Ints) -> Fit:
    """From what `log_likelihood_sums` gave."""
    best, limit = estimate(sums), likelihood.NODES[-1]
    gamma = limit * (math.isinf(best.gamma_high) - math.isinf(best.gamma_low)) if best.gamma is None else best.gamma
    return Fit(np.array([gamma]), best.log_likelihood, [best.note], partial(likelihood.add_slopes, model_named(model)))


def _degenerate(counts: Counts) -> str | None:
    if not len(counts.comments):
        return _NO_FINITE + "every reply chose the post, as in a star"
    if not counts.states[:, 3].any() and (counts.comments[:, 1] == 1).all():
        return _NO_FINITE + "every reply chose the newest comment, as in a chain"
    return None


def fit_gomez(counts: Counts) -> Fit:
    """α, β and τ."""
    found = maximise(partial(gomez.log_likelihood, *counts), gomez.STARTS, gomez.BOX, counts.choices)
    values, fault = gomez.values_at(found.point), _degenerate(counts)
    if not (fault or found.converged):
        return Fit(values, None, [_NOT_CONVERGED] * 3, gomez.add_slopes)
    if values[2] == gomez.BOX[2, 0]:
        fault = fault or _NO_FINITE + "the likelihood keeps rising as novelty falls to 0"
    jacobian = gomez.jacobian_at(found.point)
    return Fit(values, found.log_likelihood, [fault] * 3, gomez.add_slopes, jacobian @ found.flatness @ jacobian.T)


def fit_two_step(counts: Counts) -> Fit:
    """a, b, c, α and τ."""
    of_first, of_second = partial(two_step.first_step, counts.states), partial(two_step.second_step, *counts)
    first = maximise(of_first, two_step.FIRST_STARTS, two_step.FIRST_BOX, counts.choices)
    second = maximise(of_second, two_step.SECOND_STARTS, two_step.SECOND_BOX, int(counts.comments[:, 2].sum()))
    share, recency = second.point
    values, fault = np.array([*first.point, share / (1 - share), recency]), _degenerate(counts)
    faults = [fault or (None if each.converged else _NOT_CONVERGED) for each in [first] * 3 + [second] * 2]
    if recency in two_step.SECOND_BOX[1]:
        faults[4] = faults[4] or _UNDETERMINED
    total = None if _NOT_CONVERGED in faults else first.log_likelihood + second.log_likelihood
    stretch, flatness = np.array([(1 - share) ** -2, 1]), np.zeros((5, 5))
    flatness[3:, 3:] = second.flatness * np.outer(stretch, stretch)
    return Fit(values, total, faults, two_step.add_slopes, flatness)


FITTERS: dict[str, Callable[[Counts], Fit]] = {GOMEZ: fit_gomez, TWO_STEP: fit_two_step}


def slopes_of(fit: Fit, sample: Sample) -> Slopes:
    """The sample's threads at the estimates."""
    slopes = Slopes.zeros(sample.threads, len(fit.values))
    fit.add_slopes(sample.threads, sample.weights, fit.values, slopes)
    return slopes


def parameter_rows(model: str, fit: Fit, slopes: Slopes, sample: Sample) -> Iterator[Row]:
    """Each estimate with its error and its 95% interval, or with the reason that it has none."""
    errors, reaches, is_determined = sandwich.errors_of(
        slopes, sample.weights, fit.values, sample.choices, fit.flatness
    )
    for place, (name, lowest, highest) in enumerate(parameters_of(model)):
        row = {"model": model, "parameter": name, "cascades": sample.cascades}
        value, reach = float(fit.values[place]), float(reaches[place])
        if fit.faults[place] or not is_determined[place]:
            yield row | {"note": fit.faults[place] or _UNDETERMINED}
        elif value in (lowest, highest):
            yield row | {"value": value, "note": f"on its bound of {value:g}, where the usual interval does not hold"}
        elif math.isnan(reach):
            yield row | {"value": value, "note": "no interval: the cascades are too few, or too much alike"}
        else:
            note = f"the interval is rough: it rests on {sample.cascades} cascades"
            interval = {"low": max(value - reach, lowest), "high": min(value + reach, highest)}
            row |= {"value": value, "se": float(errors[place]), **interval}
            yield row | {"note": note if sample.cascades < FEW_CASCADES else None}


def model_rows(fits: Mapping[str, Fit], slopes: Mapping[str, Slopes], sample: Sample) -> Iterator[Row]:
    """Each model's AIC, and how far it is behind the best."""
    aics = {
        model: 2 * len(fit.values) - 2 * fit.log_likelihood
        for model, fit in fits.items()
        if fit.log_likelihood is not None
    }
    best = min(sorted(aics), key=aics.__getitem__)
    for model, fit in fits.items():
        row = {"model": model, "cascades": sample.cascades, "choices": sample.choices}
        if model not in aics:
            yield row | {"note": _NOT_CONVERGED}
            continue
        differences = slopes[best].log_likelihoods - slopes[model].log_likelihoods
        behind = sandwich.z_behind(aics[model] - aics[best], differences, sample.weights, sample.cascades)
        note = "no z_behind: the cascades are too few, or too much alike" if behind is None else None
        yield row | {"log_likelihood": fit.log_likelihood, "aic": aics[model], "z_behind": behind, "note": note}
