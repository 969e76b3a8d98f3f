"""The page of `cascades compare`: the raw and the matched difference side by side, and what they mean."""

import codecs
import csv
import io
from typing import Any

import pandas as pd
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cascade_udfs.errors import printable, spreadsheet_text
from cascade_udfs.report.rendering import records, rendered
from cascade_udfs.report.style import GREY, PALETTE, panels, plain, render, shortened, styled

MOST_SHOWN = 6  # Groups, whose pairs the page shows.
FEW = 30  # Cascades of a pair.
METRICS = {"virality": "virality", "depth": "depth", "max_breadth": "greatest breadth", "wiener": "Wiener index"}


def amount(value: float) -> str:
    """Three significant digits, and no exponent.

    >>> amount(1234.5), amount(-0.012345), amount(0.0)
    ('1,234', '−0.0123', '0')
    """
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.3g}").replace("-", "−")


def meaning(row: dict[str, Any]) -> str:
    """What one row of `differences` says."""
    group, other, metric = (
        f"“{printable(str(row['group']))}”",
        f"“{printable(str(row['other']))}”",
        METRICS[row["metric"]],
    )

    def side(value: float) -> str:
        return f"{amount(abs(value))} {'higher' if value >= 0 else 'lower'}"

    raw = f"Mean {metric} is {side(row['raw'])} in {group} than in {other}."
    if row["matched"] is None:
        return f"{raw} They have no size of three nodes or more in common, so this may be a difference of size alone."
    if row["low"] is None:
        return f"{raw} Too few of their threads have equal sizes to say whether that is more than a difference of size."
    interval = f"95% interval {amount(row['low'])} to {amount(row['high'])}"
    rough = f" This rests on only {row['cascades']} threads." * (row["cascades"] < FEW)
    if row["low"] <= 0 <= row["high"]:
        is_gap = not row["low"] <= row["raw"] <= row["high"]
        by_size = " The raw gap may come from their sizes, or from threads that could not be matched." * is_gap
        return f"{raw} Between threads of equal size, no difference can be shown ({interval}).{by_size}{rough}"
    matched = f"Between threads of equal size it is {side(row['matched'])} ({interval})"
    if row["raw"] * row["matched"] < 0:
        return f"{raw} {matched}. The groups' sizes reverse the difference in the raw means.{rough}"
    return f"{raw} {matched}, so size alone does not explain the difference.{rough}"


def shown_pairs(groups: pd.DataFrame, differences: pd.DataFrame) -> pd.DataFrame:
    """The rows of the largest groups."""
    largest = groups.nlargest(MOST_SHOWN, "cascades").group
    return differences[differences.group.isin(largest) & differences.other.isin(largest)]


@styled()
def figure_of(rows: pd.DataFrame) -> Figure:
    """For each metric and pair, the raw difference above the matched one."""
    pairs = rows[["group", "other"]].drop_duplicates()
    figure, all_axes = panels(len(METRICS), columns=2, size=(4.6, 0.9 + 0.45 * len(pairs)), extra=0.4)
    raw: dict[str, Any] = {"color": GREY, "marker": "o", "mfc": "white", "linestyle": ""}
    matched: dict[str, Any] = {"color": PALETTE[0], "marker": "o"}
    labels = [plain(f"{shortened(str(group), 18)} − {shortened(str(other), 18)}") for group, other in pairs.to_numpy()]
    for column, (axes, (metric, name)) in enumerate(zip(all_axes, METRICS.items(), strict=True)):
        axes.axvline(0, color="black", linewidth=0.6)
        for place, row in enumerate(rows[rows.metric == metric].itertuples()):
            axes.plot(row.raw, place - 0.17, **raw)
            axes.plot([row.low, row.high], [place + 0.17] * 2, color=matched["color"])
            axes.plot(row.matched, place + 0.17, **matched)
        axes.set_yticks(range(len(pairs)), [""] * len(pairs) if column % 2 else labels)
        axes.set(xlabel=f"difference in mean {name}", ylim=(len(pairs) - 0.5, -0.5))
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.margins(x=0.08)
    keys = [Line2D([], [], label="raw", **raw), Line2D([], [], label="at equal size, with its 95% interval", **matched)]
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure


def _csv(rows: pa.Table) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows.column_names)
    for row in rows.to_pylist():
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row.values())
    return codecs.BOM_UTF8 + text.getvalue().encode()


def comparison_files(groups: pa.Table, differences: pa.Table, facts: dict[str, Any]) -> dict[str, bytes]:
    """The page, its figure, and the tables as CSV, by file name."""
    files = {"groups.csv": _csv(groups), "differences.csv": _csv(differences)}
    shown, pairs = shown_pairs(groups.to_pandas(), differences.to_pandas()), dict[Any, Any]()
    if len(shown):
        figure = figure_of(shown)
        files |= {f"differences.{form}": render(figure, form) for form in ("svg", "pdf")}
    for row in records(shown):
        pairs.setdefault((row["group"], row["other"]), {})[row["metric"]] = row
    names = {"metrics": METRICS, "meaning": meaning, "amount": amount, "most_shown": MOST_SHOWN}
    page = rendered("comparison.html", groups=groups.to_pylist(), pairs=pairs, facts=facts, **names)
    return files | {"index.html": page.encode()}
