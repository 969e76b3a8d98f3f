"""The rows that the report draws: one for each of the largest subreddits, and all of the shown ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs import schemas
from cascade_udfs.errors import WrongCall
from cascade_udfs.report.estimates import Estimates
from cascade_udfs.report.overview import SHOWN_BY_DEFAULT, Overview, overview_of
from cascade_udfs.report.subreddits import Embedded
from cascade_udfs.report.tables import Tables
from cascade_udfs.report.wording import Wording
from cascade_udfs.schemas import Table
from cascade_udfs.settings import ALL

MOST_SHOWN = 24
_STRAY_SHARE = 0.02
LEAST_COMPARED = 30  # Ranked cascades, for a subreddit or a month to be named in a finding.


@dataclass
class Results:
    """The tables, as pandas frames. One that is missing or out of date is empty."""

    shown: list[str]  # Largest first, and ALL last.
    holdings: dict[str, Any]
    overview: Overview
    summary: pd.DataFrame  # The largest subreddits' rows of the page's table.
    subreddits: int  # All that the summaries have.
    compared: pd.DataFrame  # The rank and `orphan_share` of ALL, and of every subreddit with enough ranked cascades.
    monthly: pd.DataFrame
    fits: pd.DataFrame
    likelihood: pd.DataFrame
    parameters: pd.DataFrame
    by_size: pd.DataFrame
    models: pd.DataFrame
    calibration: pd.DataFrame
    ccdf: pd.DataFrame
    scores: pd.DataFrame
    entropy: pd.DataFrame
    surface: pd.DataFrame
    ks: pd.DataFrame
    sweep: pd.DataFrame
    why_no_fit: str

    @property
    def overall(self) -> list[dict[str, Any]]:
        """The one row of `compared` for all cascades, if there are any."""
        return self.compared[self.compared.subreddit == ALL].to_dict("records")

    @property
    def wording(self) -> Wording:
        """The view, and the words that suit it."""
        return self.overview.wording

    @property
    def prefix(self) -> str:
        """What stands before a community's name."""
        return self.wording.prefix

    @property
    def view(self) -> str | None:
        """The sentence that names the view. Summaries that are out of date may be of another, which is not recorded."""
        if "summarize" in self.holdings["out_of_date"]:
            return None
        return self.wording.view

    @property
    def distinct(self) -> list[str]:
        """The shown subreddits, without ALL if one of them has all the cascades."""
        cascades = [row.cascades for row in self.overview.headlines]
        if len(cascades) > 1 and cascades[0] == cascades[-1]:
            return self.shown[:1]
        return self.shown

    @property
    def newest_month(self) -> int | None:
        """The first month whose threads are still growing. A few stray comments after it do not make a later one."""
        months = sorted(self.holdings["months"].items())
        while len(months) > 1 and months[-1][1] < _STRAY_SHARE * max(count for _, count in months[-4:]):
            months.pop()
        return _number(months[-1][0]) if months else None

    def dated(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of the months that were read, each with its month's `number`, counted from January 1970.

        Another month has only the stumps of threads: those of their replies that came later.
        """
        rows = rows[rows.month.isin(self.holdings["months"])]
        return rows.assign(number=rows.month.map(_number).astype(int))


def _number(month: str) -> int:
    return (int(month[:4]) - 1970) * 12 + int(month[5:]) - 1


def _compared(tables: Tables, estimates: Estimates) -> pd.DataFrame:
    is_enough = (pc.field("ranked") >= LEAST_COMPARED) | (pc.field("subreddit") == ALL)
    ranks = estimates.ranks.filter(is_enough).to_pandas()
    is_ranked = pc.field("subreddit").isin(pa.array(ranks.subreddit, pa.string())) & (pc.field("orphans") > 0)
    counts = tables.where(schemas.SUMMARY, ["subreddit", "comments", "orphans"], is_ranked).to_pandas()
    counts = counts.set_index("subreddit")
    shares = ranks.subreddit.map(counts.orphans / counts.comments).astype(float).fillna(0)
    return ranks.assign(orphan_share=shares).sort_values("subreddit", ignore_index=True)


def load_results(
    tables: Tables, estimates: Estimates, largest: Embedded, subreddits: Sequence[str], strict: bool
) -> Results:
    """`subreddits` are in lower case. One that the summaries lack is refused if `strict`, else passed over."""

    def read(table: Table, names: Sequence[str] = ()) -> pd.DataFrame:
        rows = tables.read(table, subreddits=names)
        return rows.to_pandas().sort_values(table.names[: table.sorted_by], ignore_index=True)

    summary = largest.rows.to_pandas()
    named = summary.subreddit[summary.subreddit != ALL]
    if strict and (lacking := sorted(set(subreddits) - set(named.str.lower()))):
        raise WrongCall(f"the summaries have no subreddit {', '.join(lacking)}. Check the spelling")
    chosen = named[named.str.lower().isin(subreddits)][:MOST_SHOWN] if subreddits else named[:SHOWN_BY_DEFAULT]
    shown = [*chosen, ALL]
    return Results(
        shown=shown,
        holdings=tables.holdings,
        overview=overview_of(tables, estimates, shown),
        summary=summary,
        subreddits=max(largest.seen - 1, 0),
        compared=_compared(tables, estimates),
        monthly=read(schemas.MONTHLY, shown),
        fits=read(schemas.FITS, shown),
        likelihood=read(schemas.LIKELIHOOD, shown),
        parameters=read(schemas.PARAMETERS, shown),
        by_size=read(schemas.BY_SIZE, shown),
        models=read(schemas.MODELS, shown),
        calibration=read(schemas.CALIBRATION, shown),
        ccdf=read(schemas.CCDF, shown),
        scores=read(schemas.SCORES, [ALL]),
        entropy=read(schemas.ENTROPY, shown),
        surface=read(schemas.SURFACE, shown),
        ks=read(schemas.KS, shown),
        sweep=read(schemas.SWEEP),
        why_no_fit=tables.why_no_fit or _too_few(tables.holdings),
    )


def _too_few(holdings: dict[str, Any]) -> str:
    least = holdings["stages"]["fit"]["settings"]["min_cascades"]
    return (
        f"A fit needs {least:,} {Wording.of(holdings).fitted_threads}, and no subreddit shown has that many. "
        "--min-cascades lowers the limit."
    )
