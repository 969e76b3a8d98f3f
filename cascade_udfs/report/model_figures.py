"""The figures of growth models: KS against γ, the estimates, real beside grown threads, and the sweep."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, StrMethodFormatter

from cascade_udfs.growth.models import PARAMETERS
from cascade_udfs.report.results import Results
from cascade_udfs.report.style import DASHES, GREY, TooLittle, line_styles, name_of, panels
from cascade_udfs.report.verdicts import is_all_sizes
from cascade_udfs.settings import ALL

_MARKERS = "os^Dv<>P"
_REAL: dict[str, Any] = {"color": "#c4c4c4", "linewidth": 4, "zorder": 1}
_BAND_WIDTH = 0.4  # Over which the subreddits of one band of sizes are spread, so that their bars stay apart.
_CLOSE = 0.55  # In γ.


def _looks(models: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Colours belong to subreddits, so models differ by dash and marker."""
    return {
        model: {
            "linestyle": DASHES[place % len(DASHES)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "markersize": 5,
        }
        for place, model in enumerate(sorted(set(models), key=lambda model: (model in PARAMETERS, model)))
    }


def _legend(figure: Figure, looks: dict[str, dict[str, Any]], **changes: Any) -> None:
    dark: dict[str, Any] = {"color": "#333333"}
    keys = [Line2D([], [], label=model, **(dark | look | changes)) for model, look in looks.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, handlelength=3.5)


def _draw_curves(axes: Axes, rows: pd.DataFrame, colour: str, looks: dict[str, dict[str, Any]]) -> None:
    for model, curve in rows.groupby("model"):
        lowest = [int(curve.ks_mean.to_numpy().argmin())]
        axes.fill_between(curve.gamma, curve.ks_low, curve.ks_high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(
            curve.gamma, curve.ks_mean, color=colour, linewidth=1.1, markevery=lowest, mfc="white", **looks[model]
        )
    axes.set(xlabel="γ", ylim=(0, 1.08 * rows.ks_high.max() + 0.01))


def ks_curves(results: Results) -> Figure:
    """KS against γ, with its band and its minimum: over the whole grid, and close to the minima."""
    names = [name for name in results.shown if (results.ks.subreddit == name).any()]
    if not names:
        raise TooLittle(results.why_no_fit)
    figure, all_axes = panels(2 * len(names), columns=4, size=(2.5, 2.6), extra=0.4)
    looks = _looks(results.ks.model)
    for whole, close, name in zip(all_axes[::2], all_axes[1::2], names, strict=True):
        rows, colour = results.ks[results.ks.subreddit == name], line_styles(results.shown)[name]["color"]
        best = rows.gamma[rows.groupby("model").ks_mean.idxmin()]
        _draw_curves(whole, rows, colour, looks)
        _draw_curves(close, rows[rows.gamma.between(best.min() - _CLOSE, best.max() + _CLOSE)], colour, looks)
        whole.set(title=name_of(name, results.prefix), ylabel="KS statistic")
        close.set(title="near its minima")
    _legend(figure, looks, mfc="white")
    return figure


def _estimates(results: Results, rows: pd.DataFrame, label: str) -> Figure:
    """A marker for each row's `value`, and a bar from `low` to `high`."""
    shown = results.shown
    names = [name for name in shown if (rows.subreddit == name).any()]
    looks = _looks(rows.model)
    figure, (axes,) = panels(1, size=(8.0, 0.9 + 0.17 * (len(looks) + 0.5) * len(names)), extra=0.4)
    for row in rows.itertuples():
        place = names.index(row.subreddit) + (list(looks).index(row.model) + 1) / (len(looks) + 1) - 0.5
        colour = line_styles(shown)[row.subreddit]["color"]
        axes.plot(np.clip([row.low, row.high], -60, 60), [place] * 2, color=colour)
        axes.plot(row.value, place, color=colour, mfc="white", **looks[row.model])
    for edge in range(1, len(names)):
        axes.axhline(edge - 0.5, color="#dddddd", linewidth=0.6)
    axes.set_yticks(range(len(names)), [name_of(name, results.prefix) for name in names])
    axes.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    _legend(figure, looks, linestyle="-", mfc="white")
    return figure


def _finite(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    if rows.value.isna().all():
        raise TooLittle(results.why_no_fit if rows.empty else "No subreddit has a finite estimate.")
    return rows.dropna(subset="value")


def gamma_estimates(results: Results) -> Figure:
    """Each maximum-likelihood γ, with the interval that needs only independent threads."""
    rows = results.parameters[(results.parameters.month == ALL) & (results.parameters.parameter == "gamma")]
    return _estimates(results, _finite(results, rows), "γ, with its 95% interval")


def likelihood_estimates(results: Results) -> Figure:
    """The same, with the interval that needs a true model."""
    rows = results.likelihood.rename(columns={"gamma": "value", "gamma_low": "low", "gamma_high": "high"})
    label = "γ, with an interval that assumes that the model is true (too narrow on real threads)"
    return _estimates(results, _finite(results, rows), label)


def _gammas_by_size(results: Results) -> pd.DataFrame:
    """Give the rows of `by_size` that have the γ of the first table's model."""
    if results.models.empty:
        raise TooLittle(results.why_no_fit)
    rows = results.by_size[results.by_size.model == results.overview.gamma_model].dropna(subset="value")
    if rows.size_from.nunique() < 2:
        raise TooLittle(
            "γ against size needs two ranges of size that each have --min-cascades threads. "
            "If the fit is an earlier release's, run “cascades fit” again."
        )
    return rows


def gamma_by_size(results: Results) -> Figure:
    """γ within each band of sizes, with its interval."""
    rows = _gammas_by_size(results)
    bands = rows.groupby("size_from").size_to.max()  # Each subreddit's last band ends at its own limit of size.
    names = [name for name in results.distinct if (rows.subreddit == name).any()]
    styles = line_styles(results.shown)
    figure, (axes,) = panels(1, size=(5.8, 3.2), extra=0.22 * math.ceil(len(names) / 2))
    for place, name in enumerate(names):
        own = rows[rows.subreddit == name].set_index("size_from").reindex(bands.index)
        aside = _BAND_WIDTH * ((place + 0.5) / len(names) - 0.5)
        across = np.arange(len(bands)) + aside
        axes.vlines(across, own.low, own.high, styles[name]["color"], alpha=0.5, linewidth=2)
        axes.plot(across, own.value, marker="o", markersize=4, linewidth=1, **styles[name])
    axes.set_xticks(range(len(bands)), [f"{least}–{most}" for least, most in bands.items()])
    axes.set(xlabel="size", ylabel=f"γ of {results.overview.gamma_model}, with its 95% interval")
    labels = [name_of(name, results.prefix) for name in names]
    figure.legend(axes.lines, labels, loc="outside lower center", ncols=2)
    return figure


def _by_band(rows: pd.DataFrame) -> pd.DataFrame:
    """One subreddit's rows of virality, without those of all sizes together unless there is no other band."""
    rows = rows[rows.metric == "virality"].dropna(subset="grown_mean")
    of_bands = rows[~is_all_sizes(rows)]
    return rows if of_bands.empty else of_bands


def calibration(results: Results) -> Figure:
    """Real beside grown mean virality in each band of sizes, and the one over the other."""
    tables = {name: _by_band(results.calibration[results.calibration.subreddit == name]) for name in results.shown}
    tables = {name: rows for name, rows in tables.items() if not rows.empty}
    if not tables:
        raise TooLittle(results.why_no_fit if results.models.empty else "No model's trees were compared with these.")
    figure, all_axes = panels(2 * len(tables), columns=4, size=(2.5, 2.7), extra=0.6)
    looks = _looks(results.calibration.model)
    for means, ratios, (name, rows) in zip(all_axes[::2], all_axes[1::2], tables.items(), strict=True):
        colour, real = line_styles(results.shown)[name]["color"], rows.drop_duplicates("size_from")
        means.plot(range(len(real)), real.real_mean, "o-", **_REAL)
        ratios.axhline(0, **_REAL)
        for model, grown in rows.groupby("model"):
            look = {"color": colour, "linewidth": 0.9, "mfc": "white", **looks[model], "markersize": 4}
            means.plot(range(len(real)), grown.grown_mean, **look)
            ratios.plot(range(len(real)), grown.grown_mean / grown.real_mean - 1, **look)
        means.set(title=name_of(name, results.prefix), ylabel="mean virality", yscale="log")
        means.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        means.yaxis.set_minor_formatter(NullFormatter())
        means.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ratios.set(title="grown beside real")
        ratios.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:+.3g}%" if share else "0"))
        for axes in (means, ratios):
            labels = [f"{band.size_from}–{band.size_to}" for band in real.itertuples()]
            axes.set_xticks(range(len(real)), labels, rotation=45, ha="right", rotation_mode="anchor")
            axes.set_xlabel("size")
    _legend(figure, {"real threads": _REAL} | {model: look | {"mfc": "white"} for model, look in looks.items()})
    return figure


def sweep(results: Results) -> Figure:
    """Mean virality against γ, between the star's and the chain's."""
    if results.sweep.empty:
        raise TooLittle("No sweep has been run. “cascades sweep” makes one; then run “cascades report”.")
    figure, all_axes = panels(2, size=(4.95, 3.3), extra=0.4)
    looks, size = _looks(results.sweep.model), int(results.sweep["size"].iloc[0])
    chain = (size - 1) * (size + 2) / 4
    marker: dict[str, Any] = {} if results.sweep.gamma.nunique() < 5 else {"marker": ""}
    for axes, scale in zip(all_axes, ("linear", "log"), strict=True):
        for model, curve in results.sweep.groupby("model"):
            axes.fill_between(curve.gamma, curve.virality_low, curve.virality_high, color="#bbbbbb", linewidth=0)
            axes.plot(curve.gamma, curve.virality_mean, color="black", linewidth=1.1, **(looks[model] | marker))
        for bound, label, side, align in (
            (1, "star: 1", 0.02, "left"),
            (chain, f"chain: {chain:,}", 0.98, "right"),
        ):
            axes.axhline(bound, color=GREY, linewidth=0.7, linestyle=(0, (5, 4)))
            place: dict[str, Any] = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
            offset = 3 if bound > 1 or scale == "log" else -11
            axes.annotate(label, (side, bound), (0, offset), ha=align, color=GREY, **place)
        axes.set(xlabel="γ", ylabel=f"mean virality at size {size:,}", yscale=scale, title=f"{scale} scale")
        axes.margins(y=0.1)
    _legend(figure, looks, **marker)
    return figure
