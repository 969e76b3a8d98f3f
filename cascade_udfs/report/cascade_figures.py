"""The figures of real cascades: CCDFs, the spread of scores, entropy and contours."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.tri import Triangulation

from cascade_udfs.report.results import Results
from cascade_udfs.report.style import GREY, TooLittle, line_styles, name_of, panels
from cascade_udfs.settings import ALL

CONTOUR_LEVELS = 10
_METRIC_NAMES = {"virality": "cascade virality", "wiener": "Wiener index"}
_SPAN_FOR_LOG = 30
_MOST_POINTS = 20_000


def _scale_x(axes: Axes, low: float, high: float) -> None:
    """Logarithmic where the values span enough for it, with ticks as plain numbers."""
    if high >= _SPAN_FOR_LOG * low:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:,.0f}" if value < 1e6 else f"{value:.0e}")
        )
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def ccdfs(results: Results) -> Figure:
    """P(X ≥ x) of size, depth and virality."""
    if results.ccdf.empty or results.ccdf.cascades.max() < 2:
        raise TooLittle("A distribution needs at least two cascades.")
    figure, all_axes = panels(3, extra=0.6)
    styles = line_styles(results.shown)
    for axes, metric in zip(all_axes, ("size", "depth", "virality"), strict=True):
        rows = results.ccdf[results.ccdf.metric == metric]
        for name in results.shown:
            curve = rows[rows.subreddit == name]
            look: dict[str, Any] = {"linewidth": 0.8, "zorder": 1} if name == ALL else {}
            marker = "o" if len(curve) == 1 else ""
            axes.step(
                curve.value,
                curve.ccdf,
                where="pre",
                marker=marker,
                label=name_of(name, results.prefix),
                **styles[name],
                **look,
            )
        _scale_x(axes, rows.value.min(), rows.value.max())
        if rows.ccdf.min() < 0.1:
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel=_METRIC_NAMES.get(metric, metric), ylabel="share of cascades at or above")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def score_spread(results: Results, size: int) -> Figure:
    """How the cascades of one size spread over the scores of each metric."""
    rows = results.scores[results.scores["size"] == size]
    total = rows.cascades.sum() // 2
    if total < 2:
        raise TooLittle(f"There {'is only one cascade' if total else 'are no cascades'} of {size} nodes.")
    figure, all_axes = panels(2, size=(4.95, 2.8))
    for axes, metric in zip(all_axes, ("wiener", "virality"), strict=True):
        bars = rows[rows.metric == metric]
        axes.vlines(bars.value, 0, bars.cascades, "black", linewidth=np.clip(30 / len(bars), 0.7, 3))
        title = f"{total:,} cascades on {len(bars):,} score{'s' * (len(bars) > 1)}"
        axes.set(xlabel=_METRIC_NAMES[metric], ylabel="cascades", title=title, ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def entropies(results: Results) -> Figure:
    """Entropy against size, for both metrics."""
    table = results.entropy[results.entropy.cascades > 1]
    names = [name for name in results.shown if table[table.subreddit == name]["size"].nunique() > 1]
    if not names:
        raise TooLittle("Entropy needs several cascades at each of two sizes or more, from 2 to 20.")
    figure, all_axes = panels(len(names), size=(3.3, 2.4), extra=0.4)
    looks: dict[str, dict[str, Any]] = {
        "virality": {"marker": "o", "linestyle": "-"},
        "wiener": {"marker": "s", "linestyle": "--", "mfc": "white"},
    }
    for axes, name in zip(all_axes, names, strict=True):
        for metric, look in looks.items():
            rows = results.entropy[(results.entropy.subreddit == name) & (results.entropy.metric == metric)]
            axes.plot(
                rows["size"],
                rows.entropy,
                color=line_styles(results.shown)[name]["color"],
                markersize=3.5,
                **look,
            )
        top = max(table.entropy.max(), 0.5)
        axes.set(title=name_of(name, results.prefix), xlabel="size", ylabel="entropy (nats)", xticks=[2, 5, 10, 15, 20])
        axes.set(xlim=(1, 21), ylim=(-0.05 * top, 1.05 * top))
    keys = [Line2D([], [], color=GREY, label=_METRIC_NAMES[metric], **look) for metric, look in looks.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure


def _spans_an_area(rows: pd.DataFrame) -> bool:
    points = rows[["size", "depth"]].to_numpy(float)
    return len(points) >= 3 and np.linalg.matrix_rank(points - points[0]) == 2 and rows.virality_mean.nunique() > 1


def _contour(figure: Figure, axes: Axes, rows: pd.DataFrame, colour: str) -> None:
    """Triangulated in the plane that is drawn, with levels in equal ratios, as virality spans decades."""
    rows = rows.iloc[:: len(rows) // _MOST_POINTS + 1]
    size, depth, virality = (rows[name].to_numpy(float) for name in ("size", "depth", "virality_mean"))
    is_log = size.max() >= _SPAN_FOR_LOG * size.min() and len(rows) > 3
    across = np.log(size) if is_log else size
    triangles = Triangulation(across / np.ptp(across), depth / np.ptp(depth)).triangles
    rgb = np.array(to_rgb(colour))
    shades = LinearSegmentedColormap.from_list("", np.array([(1, 1, 1), rgb, 0.3 * rgb]))
    colours = shades(np.linspace(0.08, 1 if colour != "black" else 0.5, CONTOUR_LEVELS))
    levels = np.geomspace(virality.min(), virality.max(), CONTOUR_LEVELS + 1)
    logs = np.log(levels) + np.linspace(-1e-9, 1e-9, len(levels))
    filled = axes.tricontourf(Triangulation(size, depth, triangles), np.log(virality), logs, colors=colours)
    bar = figure.colorbar(filled, ax=axes, label="mean virality")
    bar.set_ticks(list(logs[::2]), labels=[f"{level:,.0f}" if level >= 10 else f"{level:.1f}" for level in levels[::2]])
    _scale_x(axes, size.min(), size.max())
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def contours(results: Results) -> Figure:
    """Mean virality over size and depth."""
    tables = {name: results.surface[results.surface.subreddit == name] for name in results.shown}
    if not any(map(_spans_an_area, tables.values())):
        raise TooLittle("Contours need at least three pairs of size and depth that are not on one line.")
    figure, all_axes = panels(len(tables))
    for axes, (name, rows) in zip(all_axes, tables.items(), strict=True):
        axes.set(title=name_of(name, results.prefix), xlabel="size", ylabel="depth")
        if _spans_an_area(rows):
            _contour(figure, axes, rows, line_styles(results.shown)[name]["color"])
        else:
            axes.text(0.5, 0.5, "Its sizes and depths\nlie on one line.", ha="center", va="center", color=GREY)
            axes.set_axis_off()
    return figure
