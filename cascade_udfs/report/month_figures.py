"""The figure of change over time: cascades, rank and γ by month."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from scipy.special import stdtrit

from cascade_udfs.report.estimates import LEAST_RANKED
from cascade_udfs.report.results import Results
from cascade_udfs.report.style import GREY, TooLittle, line_styles, name_of, panels

_STRAY_SHARE = 0.02
_TICK_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 1200, 12_000)


def _line(axes: Axes, rows: pd.DataFrame, months: range, newest: int | None, colour: str) -> None:
    """`rows` has `number`, `value`, `low` and `high`. A month without a row is a gap."""
    rows = rows.set_index("number")[["value", "low", "high"]].astype(float).reindex(months)
    look: dict[str, Any] = {"color": colour, "marker": "o", "markersize": 3.5 if len(months) <= 36 else 1.2}
    axes.vlines(rows.index, rows.low, rows.high, colour, alpha=0.4, linewidth=1.6 if len(months) <= 36 else 0.6)
    axes.plot(rows.index, rows.value, linewidth=1.1, **look)
    if newest is not None and newest in months:
        axes.axvspan(newest - 0.5, months[-1] + 0.5, color="#e8e8e8", linewidth=0, zorder=0)
        axes.plot(newest, rows.value[newest], "o", color=colour, mfc="white", markersize=4.5)
    if rows.value.isna().all():
        axes.text(
            0.5, 0.6, "too few cascades\nin each month", ha="center", va="center", color=GREY, transform=axes.transAxes
        )
        axes.set_yticks([])
    axes.set_xlim(months[0] - 0.5, months[-1] + 0.5)
    axes.xaxis.set_major_locator(MultipleLocator(next(step for step in _TICK_STEPS if len(months) <= 3.5 * step)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda month, _: str(np.datetime64(int(month), "M"))))


def _span(own: pd.DataFrame) -> range:
    """Give one subreddit's months. A few stray threads, years before the rest, do not stretch them."""
    own = own.sort_values("number")
    is_stray = (own.cascades.cumsum() <= _STRAY_SHARE * own.cascades.sum()) & (own.ranked.cummax() < LEAST_RANKED)
    return range(own.number[~is_stray].min(), own.number.max() + 1)


def by_month(results: Results) -> Figure:
    """A row of panels for each subreddit, over its own months."""
    table, model = results.dated(results.monthly), results.overview.gamma_model
    if results.monthly.empty and len(results.summary):
        raise TooLittle("These summaries are those of an earlier release. Run “cascades summarize” again.")
    if table.number.nunique() < 2:
        raise TooLittle("Change over time needs cascades from two months or more.")
    gammas = results.dated(results.parameters)
    names = [name for name in results.distinct if (table.subreddit == name).any()]
    columns = 3 if model else 2
    figure, all_axes = panels(columns * len(names), columns, size=(3.3, 1.75))
    for place, name in enumerate(names):
        own, colour = table[table.subreddit == name], line_styles(results.shown)[name]["color"]
        months = _span(own)
        ranked = own[own.ranked >= LEAST_RANKED]
        reach = ranked.rank_se * stdtrit(ranked.ranked - 1, 0.975)
        lines = {
            "cascades": own.assign(value=own.cascades, low=np.nan, high=np.nan),
            "rank": ranked.assign(value=ranked["rank"], low=ranked["rank"] - reach, high=ranked["rank"] + reach),
            f"γ of {model}": gammas[(gammas.subreddit == name) & (gammas.model == model)],
        }
        row = all_axes[columns * place : columns * (place + 1)]
        for axes, (label, rows) in zip(row, lines.items(), strict=False):
            _line(axes, rows, months, results.newest_month, colour)
            axes.set_ylabel(label)
        row[0].set_title(name_of(name, results.prefix), loc="left")
        row[0].set_ylim(0, 1.1 * own.cascades.max())
        row[0].yaxis.set_major_locator(MaxNLocator(4, integer=True))
        row[0].yaxis.set_major_formatter("{x:,.0f}")
        if len(ranked):
            row[1].axhline(0.5, color=GREY, linewidth=0.6, linestyle=":")
    return figure
