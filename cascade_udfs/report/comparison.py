"""The page of `cascades compare`: the raw and the matched difference side by side, and what they mean."""

import codecs
import csv
import io
from typing import Any

import pandas as pd
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cascade_udfs.errors import spreadsheet_text
from cascade_udfs.report.comparison_findings import MOST_SHOWN, Findings, Interval, amount, metric_name
from cascade_udfs.report.rendering import records, rendered
from cascade_udfs.report.style import GREY, PALETTE, panels, plain, render, shortened, styled
from cascade_udfs.report.wording import Wording

_RAW: dict[str, Any] = {"color": GREY, "marker": "o", "mfc": "white", "linestyle": ""}
_MATCHED: dict[str, Any] = {"color": PALETTE[0], "marker": "o"}


def _draw_pairs(axes: Axes, rows: pd.DataFrame) -> None:
    axes.axvline(0, color="black", linewidth=0.6)
    for place, row in enumerate(records(rows)):
        if row["raw"] is not None:
            axes.plot(row["raw"], place - 0.17, **_RAW)
        if interval := Interval.of(row):
            axes.plot(interval, [place + 0.17] * 2, color=_MATCHED["color"])
        if row["matched"] is not None:
            axes.plot(row["matched"], place + 0.17, **_MATCHED)


@styled()
def figure_of(rows: pd.DataFrame, columns: int = 2) -> Figure:
    """Draw, for each metric and pair, the raw difference above the matched one."""
    pairs = rows[["group", "other"]].drop_duplicates()
    metrics = rows.metric.unique()
    figure, all_axes = panels(len(metrics), columns=columns, size=(4.6, 0.9 + 0.45 * len(pairs)), extra=0.4)
    labels = [plain(f"{shortened(str(group), 18)} − {shortened(str(other), 18)}") for group, other in pairs.to_numpy()]
    for number, (axes, metric) in enumerate(zip(all_axes, metrics, strict=True)):
        _draw_pairs(axes, rows[rows.metric == metric])
        axes.set_yticks(range(len(pairs)), labels)
        axes.tick_params(labelleft=number % columns == 0)
        axes.set(xlabel=plain(f"difference in mean {metric_name(metric)}"), ylim=(len(pairs) - 0.5, -0.5))
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.margins(x=0.08)
    interval = "95% interval"
    if rows.cluster_low.notna().all():
        interval = "clustered 95% interval"
    keys = [
        Line2D([], [], label="raw", **_RAW),
        Line2D([], [], label=f"at equal size, with its {interval}", **_MATCHED),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=min(columns, len(metrics)))
    return figure


def _csv(rows: pa.Table) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows.column_names)
    for row in rows.to_pylist():
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row.values())
    return codecs.BOM_UTF8 + text.getvalue().encode()


def comparison_files(
    groups: pa.Table, differences: pa.Table, facts: dict[str, Any], findings: Findings, wording: Wording
) -> dict[str, bytes]:
    """Give the page, its figure, and the tables as CSV, by file name."""
    files = {"groups.csv": _csv(groups), "differences.csv": _csv(differences)}
    if len(findings.shown):
        figure = figure_of(findings.shown)
        files |= {f"differences.{form}": render(figure, form) for form in ("svg", "pdf")}
        files["differences-narrow.svg"] = render(figure_of(findings.shown, columns=1), "svg")
    pairs: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in records(findings.shown):
        pairs.setdefault((row["group"], row["other"]), []).append(row)
    page = rendered(
        "comparison.html",
        groups=groups.to_pylist(),
        pairs=pairs,
        facts=facts,
        findings=findings,
        wording=wording,
        most_shown=MOST_SHOWN,
        amount=amount,
        metric_name=metric_name,
        interval_of=Interval.of,
    )
    return files | {"index.html": page.encode()}
