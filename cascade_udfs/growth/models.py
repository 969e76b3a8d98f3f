"""The growth models by name, and the limits on what may be asked of them. Light enough for `--help`."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from cascade_udfs.errors import WrongCall

PAPER_MODELS = ("degree", "genealogy-1", "genealogy-max")
GOMEZ, TWO_STEP = "gomez", "two-step"
ALL_GENERATIONS = 2**62

MAX_GAMMA = 100.0
MAX_RECENCY = 30.0  # age^30, summed over the largest tree, still fits a double.
MAX_PARAMETER = 1e30
MAX_GROWN_SIZE = 10_000_000
MAX_GROWN_NODES = 200_000_000  # In one call, whose parent arrays take 8 bytes a node.
MAX_ANCESTOR_STEPS = 10**10  # Minutes of work.
MAX_FIT_SIZE = 10_000

LAW_METHOD = 1  # Stored laws carry this number. Raise it with any change to the laws that a seed gives.
_REACHES = (100, 150, 250, 500, 1000, 2500, 5000, MAX_FIT_SIZE)


class Model(NamedTuple):
    """A node's k is 1 plus its descendants within `generations`; the root's is `root_discount` less."""

    generations: int
    root_discount: int = 0


class Parameter(NamedTuple):
    """One of a model's numbers, with the range that it may take."""

    name: str
    lowest: float = -math.inf
    highest: float = math.inf


# The models that have more than γ.
PARAMETERS = {
    GOMEZ: (Parameter("popularity", 0), Parameter("root_bias", 0), Parameter("novelty", 0, 1)),
    TWO_STEP: (*map(Parameter, ("root_bias", "top_level", "nested")), Parameter("popularity", 0), Parameter("recency")),
}


def parameters_of(model: str) -> tuple[Parameter, ...]:
    """Those of any model, in the order in which arrays hold their values."""
    return PARAMETERS.get(model, (Parameter("gamma"),))


def model_named(name: str) -> Model:
    """The model of one parameter, γ, that a name stands for.

    >>> model_named("genealogy-2")
    Model(generations=2, root_discount=0)
    """
    if name == "degree":
        return Model(1, root_discount=1)  # The root has no edge to a parent.
    if name == "genealogy-max":
        return Model(ALL_GENERATIONS)
    if isinstance(name, str) and (level := re.fullmatch(r"genealogy-([1-9][0-9]{0,8})", name)):
        return Model(int(level[1]))
    if isinstance(name, str) and name in PARAMETERS:
        raise WrongCall(f"{name} has no gamma, so --models does not take it. Leave it out: every fit includes it")
    raise WrongCall(
        f"unknown model {name!r}: use degree, genealogy-max, or genealogy-G with G of 1 or more. "
        f"Trees can also be grown with {GOMEZ} and {TWO_STEP}"
    )


def check_gamma(gamma: float) -> None:
    """Refuse a γ for which weights are not sure to stay within the range of doubles."""
    if not abs(gamma) <= MAX_GAMMA:
        raise WrongCall(f"gamma must be a finite number from -{MAX_GAMMA:g} to {MAX_GAMMA:g}, not {gamma}")


def _checked(parameter: Parameter, given: float) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError):
        raise WrongCall(f"{parameter.name} must be a number, not {given!r}") from None
    if parameter.name == "gamma":
        check_gamma(value)
    limit = MAX_RECENCY if parameter.name == "recency" else MAX_PARAMETER
    lowest, highest = max(parameter.lowest, -limit), min(parameter.highest, limit)
    if parameter.name == "novelty" and not lowest < value <= highest:
        raise WrongCall(f"novelty must be above 0 and at most 1, not {given}")
    if not lowest <= value <= highest:
        raise WrongCall(f"{parameter.name} must be from {lowest:g} to {highest:g}, not {given}")
    return value


def values_for(model: str, gamma: float | None, parameters: Mapping[str, float] | None) -> list[float]:
    """A model's values in order, checked. γ may be given either way.

    >>> values_for("gomez", None, {"novelty": 0.8, "popularity": 0.1, "root_bias": 2})
    [0.1, 2.0, 0.8]
    """
    if not (isinstance(model, str) and model in PARAMETERS):
        model_named(model)
    given, wanted = {} if parameters is None else dict(parameters), parameters_of(model)
    if gamma is not None and given.setdefault("gamma", gamma) is not gamma:
        raise WrongCall("gamma is given twice: alone, and among the parameters")
    names = [each.name for each in wanted]
    faults = [f"{name!r} is not one of them" for name in given if name not in names]
    faults += [f"{name} is missing" for name in names if name not in given]
    if faults:
        raise WrongCall(f"{model} takes the parameter{'s' * (len(names) > 1)} {', '.join(names)}: {faults[0]}")
    return [_checked(each, given[each.name]) for each in wanted]


def check_size(size: int, count: int) -> None:
    """Refuse trees that would not fit in memory."""
    if not 1 <= size <= MAX_GROWN_SIZE:
        raise WrongCall(f"size must be from 1 to the limit of {MAX_GROWN_SIZE:,}, not {size:,}")
    if not 0 <= count * size <= MAX_GROWN_NODES:
        raise WrongCall(f"count × size must be from 0 to the limit of {MAX_GROWN_NODES:,} nodes")


def check_growth(name: str, gamma: float, size: int, count: int) -> None:
    """Refuse trees that would not fit in memory, or that a model of γ would take hours to grow."""
    model = model_named(name)
    check_gamma(gamma)
    check_size(size, count)
    # A new node changes the k of each ancestor in reach, and below γ = 0 depth doubles with each unit of γ.
    ancestors = min(model.generations, size / 2, math.log(size + 1) * 2.0 ** max(-gamma, 0))
    if count * size * ancestors > MAX_ANCESTOR_STEPS:
        raise WrongCall(
            f"{name} at gamma {gamma:g} grows long chains, and each new node updates its ancestors: about "
            f"{count * size * ancestors:.0e} steps, past the limit of {MAX_ANCESTOR_STEPS:.0e}. "
            "Ask for a smaller size or count, or a higher gamma"
        )


def reach_for(size: int) -> int:
    """How far to grow a pool that must cover a size: with room, so that next month's sizes are covered too.

    >>> reach_for(100), reach_for(131)
    (100, 150)
    """
    return next(reach for reach in _REACHES if reach >= size)
