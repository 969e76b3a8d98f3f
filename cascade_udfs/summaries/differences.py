"""Groups of cascades, compared at equal size: the tables `groups` and `differences`."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from cascade_udfs.summaries import profiles, standing
from cascade_udfs.summaries.grouping import from_limbs, grouped
from cascade_udfs.summaries.plans import SMALLEST_FITTED
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import rank
from cascade_udfs.trees.compiled import Floats

COMPARED = ("depth", "max_breadth", "virality", "wiener")

_ALIKE_BY_CHANCE = 30  # With fewer cascades, that all have one score says nothing of the next.


def by_group_and_size(found: Columns) -> Columns:
    """All that both tables need, from profiles with a `group`. They must be all the profiles of their sizes."""
    found, _ = profiles.combine(found)
    found = profiles.take(found, np.lexsort([found[name] for name in (*COMPARED, "size", "group")]))  # Fixes the sums.
    cells, cascades = grouped(found["group"], found["size"]), found["cascades"]
    ranked, rows = rank(grouped(found["size"]).of_row, found["virality"], cascades)
    columns = {"group": found["group"][cells.firsts], "of_size": found["size"][cells.firsts]}
    columns |= standing.score_sums(cells, found) | standing.rank_sums(cells, ranked.mid_ranks()[rows], cascades)
    for metric in COMPARED:
        mean = from_limbs(cells.limbs(found[metric], cascades)) / columns["cascades"]
        deviations = found[metric] - mean[cells.of_row]
        deviations[np.abs(deviations) < 1e-12 * found[metric]] = 0  # What rounding leaves of equal scores.
        columns |= {f"mean {metric}": mean, f"spread {metric}": np.bincount(cells.of_row, cascades * deviations**2)}
    return columns


def group_columns(cells: Columns) -> Columns:
    """One row for each group, from `by_group_and_size`."""
    sums = standing.added_up([{name: each for name, each in cells.items() if each.dtype == np.int64}], "group")
    return {"group": sums["group"]} | standing.columns_of(sums)


class _Side(NamedTuple):
    """One group and one metric, by size."""

    cascades: Floats
    mean: Floats
    spread: Floats  # The sum of squared deviations.


def _matched(one: _Side, other: _Side, of_all: Floats) -> dict[str, float]:
    """The sides hold the sizes that both have. `of_all` is the variance among all groups' cascades of each size.

    Each side has its own variance at each size, as in Welch's test. A side that shows none, as one cascade does,
    takes that of all groups, which any real difference only enlarges. The degrees of freedom are Satterthwaite's.
    """
    weights = one.cascades * other.cascades / (one.cascades + other.cascades)
    weights /= weights.sum()
    matched = float(np.sum(weights * (one.mean - other.mean)))
    variance = unevenness = 0.0
    for side in (one, other):
        freedom = np.maximum(side.cascades - 1, 1)
        shares = weights**2 * np.where(side.spread > 0, side.spread / freedom, of_all) / side.cascades
        variance, unevenness = variance + shares.sum(), unevenness + np.sum(shares**2 / (freedom + 2))
    if not variance:
        is_enough = min(one.cascades.sum(), other.cascades.sum()) >= _ALIKE_BY_CHANCE
        return {"matched": matched} | ({"low": matched, "high": matched} if is_enough else {})
    reach = float(stdtrit(max(variance**2 / unevenness - 2, 1), 0.975) * np.sqrt(variance))
    return {"matched": matched, "low": matched - reach, "high": matched + reach}


def difference_rows(cells: Columns, names: Sequence[Any]) -> Iterator[dict[str, Any]]:
    """Each pair of groups once, in the order of their numbers, from `by_group_and_size`."""
    groups, row = np.unique(cells["group"], return_inverse=True)
    sizes, column = np.unique(cells["of_size"], return_inverse=True)

    def dense(name: str) -> Floats:
        table = np.zeros((len(groups), len(sizes)))
        table[row, column] = cells[name]
        return table

    counts, totals = dense("cascades"), dense("cascades").sum(axis=1)
    tables = {}
    for metric in COMPARED:
        means, spreads = dense(f"mean {metric}"), dense(f"spread {metric}")
        middle = (counts * means).sum(axis=0) / counts.sum(axis=0)
        of_all = (spreads + counts * (means - middle) ** 2).sum(axis=0) / np.maximum(counts.sum(axis=0) - 1, 1)
        tables[metric] = means, spreads, of_all, (counts * means).sum(axis=1) / totals
    for pair in map(list, combinations(range(len(groups)), 2)):
        common = np.flatnonzero((sizes >= SMALLEST_FITTED) & counts[pair].all(axis=0))
        taking_part = int(counts[pair][:, common].sum())
        facts = {"cascades": taking_part, "unmatched": int(totals[pair].sum()) - taking_part}
        for metric, (means, spreads, of_all, raw) in tables.items():
            one, other = (_Side(counts[n, common], means[n, common], spreads[n, common]) for n in pair)
            named = {"group": names[groups[pair[0]]], "other": names[groups[pair[1]]], "metric": metric}
            matched = _matched(one, other, of_all[common]) if len(common) else {}
            yield named | {"raw": float(raw[pair[0]] - raw[pair[1]])} | matched | facts
