"""The numbers to publish, for each subreddit that has some: its rank and its γ, with their intervals."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.growth.models import PARAMETERS as SEVERAL_PARAMETERS
from cascade_udfs.report.tables import Tables
from cascade_udfs.schemas import MODELS, MONTHLY, PARAMETERS
from cascade_udfs.settings import ALL

LEAST_RANKED = 10  # With fewer cascades of size 3 or more, no rank is shown.


class Estimates(NamedTuple):
    """Each table has one row for a subreddit, or none. The millions of tiny subreddits are in none of them."""

    ranks: pa.Table  # `cascades`, `ranked`, `rank`, `rank_se`, `rank_low` and `rank_high`. ALL always has a row.
    gammas: pa.Table  # `ml_model`, `ml_gamma`, `ml_gamma_low` and `ml_gamma_high`.
    winners: pa.Table  # `best_model`, and `fitted`, the cascades that it rests on.
    gamma_model: str | None  # The one model whose γ is shown, since γ means something else in each.


def first_of_each(rows: pa.Table, lowest: str) -> pa.Table:
    """Give each subreddit's row of the model with the lowest value in a column."""
    rows = rows.sort_by([(lowest, "ascending"), ("model", "ascending")])
    return rows.take(pc.index_in(rows["subreddit"].unique(), rows["subreddit"].combine_chunks()))


def _ranks(tables: Tables) -> pa.Table:
    from scipy.special import stdtrit  # `status` loads this module, and must start quickly.

    is_enough = (pc.field("ranked") >= LEAST_RANKED) | (pc.field("subreddit") == ALL)
    columns = ["subreddit", "month", "cascades", "ranked", "rank", "rank_se"]
    rows = tables.where(MONTHLY, columns, is_enough & (pc.field("month") == ALL)).drop_columns("month")
    reach = pc.multiply(rows["rank_se"], pa.array(stdtrit(rows["ranked"].to_numpy() - 1, 0.975)))
    rows = rows.append_column("rank_low", pc.subtract(rows["rank"], reach))
    return rows.append_column("rank_high", pc.add(rows["rank"], reach))


def _gamma_model(models: pa.Table) -> str | None:
    """Give the model of γ that does best when each subreddit has its own γ. Pooling them can favour another."""
    rows = models.filter(~pc.field("model").isin(list(SEVERAL_PARAMETERS)))
    of_subreddits = rows.filter(pc.field("subreddit") != ALL)
    if len(of_subreddits):
        rows = of_subreddits
    if not len(rows):
        return None
    totals = rows.group_by("model", use_threads=False).aggregate([("aic", "count"), ("aic", "sum")])
    # Rounded, so that models which tie do so whatever the order of the rows.
    totals = totals.append_column("aic", pc.round(totals["aic_sum"], 4))
    in_order = totals.sort_by([("aic_count", "descending"), ("aic", "ascending"), ("model", "ascending")])
    return in_order["model"][0].as_py()


def _gammas(tables: Tables, model: str | None) -> pa.Table:
    columns = ["subreddit", "month", "model", "value", "low", "high"]
    is_wanted = (pc.field("month") == ALL) & (pc.field("model") == (model or ""))
    rows = tables.where(PARAMETERS, columns, is_wanted).drop_columns("month")
    return rows.rename_columns(["subreddit", "ml_model", "ml_gamma", "ml_gamma_low", "ml_gamma_high"])


def _winners(models: pa.Table, ranks: pa.Table) -> pa.Table:
    """ALL has no winner beside several subreddits: their mixture can favour a model that grew none of them."""
    best = first_of_each(models, "aic")
    is_named = pc.field("subreddit") != ALL
    if len(best.filter(is_named)) > 1 or len(ranks.filter(is_named)) > 1:
        best = best.filter(is_named)
    return best.select(["subreddit", "model", "cascades"]).rename_columns(["subreddit", "best_model", "fitted"])


def estimates_of(tables: Tables) -> Estimates:
    """Gather them from `monthly`, `parameters` and `models`."""
    models = tables.where(MODELS, ["subreddit", "model", "cascades", "aic"], pc.field("aic").is_valid())
    gamma_model = _gamma_model(models)
    ranks = _ranks(tables)
    return Estimates(ranks, _gammas(tables, gamma_model), _winners(models, ranks), gamma_model)
