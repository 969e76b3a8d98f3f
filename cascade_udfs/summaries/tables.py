"""The columns of the summary tables, from profiles that have a `group`. Each comes sorted as its table is."""

from collections.abc import Mapping

import numpy as np

from cascade_udfs.summaries.grouping import Groups, from_limbs, grouped, ranks_of
from cascade_udfs.summaries.profiles import Columns, joined, take
from cascade_udfs.summaries.ranks import Ranked
from cascade_udfs.trees.compiled import Floats, Ints

LARGEST_ENTROPY_SIZE = 20
LARGEST_SCORES_SIZE = 10
METRICS = ("depth", "max_breadth", "size", "virality", "wiener")  # A `metric` column holds places among these.
SCORES = ("virality", "wiener")
TYPICAL = ("size", "depth", "virality")
RANK_SCALE = 1024  # Ranks are scaled up before they are summed, so that tiny squares keep their digits.


def scores_and_entropy(profiles: Columns) -> tuple[Columns, Columns]:
    """How many small cascades have each score, and the entropy of that in nats."""
    small = np.flatnonzero(profiles["size"] <= LARGEST_ENTROPY_SIZE)
    rows = {name: np.tile(profiles[name][small], len(SCORES)) for name in ("group", "size", "cascades")}
    rows["metric"] = np.repeat([METRICS.index(name) for name in SCORES], len(small))
    rows["value"] = np.concatenate([profiles[name][small] for name in SCORES])
    by_value = grouped(rows["group"], rows["size"], rows["metric"], ranks_of(rows["value"]))
    scores = take(rows, by_value.firsts) | {"cascades": by_value.sums(rows["cascades"])}

    by_size = grouped(scores["group"], scores["size"], scores["metric"])
    totals, once = by_size.sums(scores["cascades"]), np.ones_like(by_size.of_row)
    shares = scores["cascades"] / totals[by_size.of_row]
    entropy = {
        **{name: scores[name][by_size.firsts] for name in ("group", "size", "metric")},
        "cascades": totals,
        "levels": by_size.sums(once),
        "entropy": from_limbs(by_size.limbs(-shares * np.log(shares), once)),
    }
    return take(scores, np.flatnonzero(scores["size"] <= LARGEST_SCORES_SIZE)), entropy


def surface(profiles: Columns) -> Columns:
    """Mean virality at each size and depth."""
    keys = {name: profiles[name] for name in ("group", "size", "depth")}
    groups = grouped(*keys.values())
    cascades = groups.sums(profiles["cascades"])
    virality = from_limbs(groups.limbs(profiles["virality"], profiles["cascades"]))
    return take(keys, groups.firsts) | {"cascades": cascades, "virality_mean": virality / cascades}


def ccdf(curves: Mapping[str, Ranked]) -> Columns:
    """P(X ≥ v) at each row of each metric's curves."""
    by_metric = []
    for place, name in enumerate(METRICS):
        curve = curves[name]
        at_or_above = curve.total - curve.below
        metric = np.full(len(curve.group), place, np.int8)
        keys: Columns = {"group": curve.group, "metric": metric, "value": curve.value}
        by_metric.append(keys | {"cascades": at_or_above, "ccdf": at_or_above / curve.total})
    rows = joined(by_metric)
    return take(rows, np.argsort(rows["group"], kind="stable"))


def moments(groups: Groups, profiles: Columns, mid_ranks: Mapping[str, Floats]) -> dict[str, Ints]:
    """The limbs behind each group's means and rank correlations. Those of several parts add up."""
    centred = {name: (mid_ranks[name] - 0.5) * RANK_SCALE for name in TYPICAL}
    terms = {
        **{name: profiles[name] for name in TYPICAL},
        **{f"{name} squared": centred[name] * centred[name] for name in TYPICAL},
        **{f"{name} by virality": centred[name] * centred["virality"] for name in ("size", "depth")},
    }
    return {name: groups.limbs(values, profiles["cascades"]) for name, values in terms.items()}


def summary(cascades: Ints, sums: Mapping[str, Ints], medians: Mapping[str, Floats]) -> Columns:
    """The means, medians and correlations of `summary`. A correlation is NaN where either side never varies."""
    means = {name: from_limbs(limbs) / cascades for name, limbs in sums.items()}
    columns: Columns = {"cascades": cascades, "comments": sums["size"][:, 0] - cascades}
    for name in TYPICAL:
        columns |= {f"{name}_median": medians[name], f"{name}_mean": means[name]}
    for name in ("size", "depth"):
        spread = means[f"{name} squared"] * means["virality squared"]
        correlation = means[f"{name} by virality"] / np.sqrt(np.where(spread > 0, spread, np.nan))
        columns[f"spearman_{name}"] = np.clip(correlation, -1, 1)
    return columns


def virality_rank(limbs: Ints, cascades: Ints) -> Floats:
    """Each group's mean mid-rank among all cascades of the same size, from `standing.rank_sums`."""
    return from_limbs(limbs) / cascades / RANK_SCALE + 0.5
