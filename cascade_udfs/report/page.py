"""The report's files: the page, and each figure as SVG and PDF."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

from jinja2.utils import htmlsafe_json_dumps
from matplotlib.figure import Figure

from cascade_udfs.errors import printable
from cascade_udfs.growth.models import parameters_of
from cascade_udfs.report import cascade_figures, model_figures, month_figures, verdicts
from cascade_udfs.report.findings import cautions, findings
from cascade_udfs.report.rendering import records, rendered
from cascade_udfs.report.results import Results
from cascade_udfs.report.style import TooLittle, line_styles, render, styled
from cascade_udfs.report.subreddits import Column, page_columns
from cascade_udfs.settings import ALL

# By file name. No name from the data is ever part of one.
FIGURES: dict[str, Callable[[Results], Figure]] = {
    "monthly": month_figures.by_month,
    "ccdf": cascade_figures.ccdfs,
    "scores-6": partial(cascade_figures.score_spread, size=6),
    "scores-10": partial(cascade_figures.score_spread, size=10),
    "entropy": cascade_figures.entropies,
    "contours": cascade_figures.contours,
    "calibration": model_figures.calibration,
    "parameters": model_figures.gamma_estimates,
    "by_size": model_figures.gamma_by_size,
    "ks": model_figures.ks_curves,
    "likelihood": model_figures.likelihood_estimates,
    "sweep": model_figures.sweep,
}
_EMBEDDED_BYTES = 2_500_000


def _embedded(results: Results, columns: list[Column]) -> list[list[Any]]:
    """The rows of the page's table: the shown subreddits', and the largest that fit. The intervals' ends come last."""
    places = {column.name: column.places for column in columns}
    for column in columns:
        if column.has_interval:
            places[f"{column.name}_low"] = places[f"{column.name}_high"] = column.places
    table = results.summary[list(places)].assign(subreddit=results.summary.subreddit.map(printable))
    # Rounded once, to what is shown. Rounding in two steps could disagree with the first table in the last digit.
    table = table.round({name: count for name, count in places.items() if count})
    rows = json.loads(table.to_json(orient="values"))
    for row in rows:  # Most subreddits have no intervals.
        while len(row) > len(columns) and row[-1] is None:
            row.pop()
    sizes = accumulate(len(htmlsafe_json_dumps(row)) + 2 for row in rows)
    is_shown = results.summary.subreddit.isin(results.shown)
    return [row for row, size, shown in zip(rows, sizes, is_shown, strict=True) if shown or size <= _EMBEDDED_BYTES]


def _ks_fits(results: Results) -> list[dict[str, Any]]:
    """The rows of `fits` in the order of the shown subreddits, with each one's best marked."""
    rows = results.fits.assign(is_best=results.fits.ks == results.fits.groupby("subreddit").ks.transform("min"))
    found = [row | {"verdict": verdicts.of_ks_fit(row)} for row in records(rows)]
    return sorted(found, key=lambda row: results.shown.index(row["subreddit"]))


def _models(results: Results, name: str) -> dict[str, Any]:
    """One subreddit's verdict, and its models from the best down, each with its estimates."""
    models, parameters, calibration = (
        rows[rows.subreddit == name] for rows in (results.models, results.parameters, results.calibration)
    )
    checked = verdicts.overall(calibration)[["ks", "ks_by_size", "ks_if_true"]]
    rows = models.join(checked, on="model").sort_values(["aic", "model"])
    estimates = {(row["model"], row["parameter"]): row for row in records(parameters[parameters.month == ALL])}
    found = [
        row | {"estimates": [estimates[row["model"], each.name] for each in parameters_of(row["model"])]}
        for row in records(rows.assign(excess=rows.aic - rows.aic.min()))
    ]
    return {"subreddit": name, "verdict": verdicts.of_models(models, calibration), "rows": found}


def _page(results: Results, figures: dict[str, dict[str, Any]]) -> str:
    columns = page_columns(results.wording)
    return rendered(
        "index.html",
        overview=results.overview,
        view=results.view,
        findings=findings(results),
        cautions=list(cautions(results)),
        held=results.holdings,
        colours={name: style["color"] for name, style in line_styles(results.shown).items()},
        figures=figures,
        columns=columns,
        rows=_embedded(results, columns),
        subreddits=results.subreddits,
        fits=_ks_fits(results),
        unfitted=[name for name in results.shown if name not in set(results.fits.subreddit)],
        models=[_models(results, name) for name in results.shown if (results.models.subreddit == name).any()],
    )


class Drawn(NamedTuple):
    """One figure's files, and what the page says of it."""

    files: dict[str, bytes]
    facts: dict[str, Any]


def draw(results: Results, name: str) -> Drawn:
    """One of FIGURES."""
    with styled():
        try:
            figure = FIGURES[name](results)
        except TooLittle as why:
            return Drawn({}, {"instead": str(why)})
        width, height = figure.get_size_inches() * 100
        files = {f"{name}.{form}": render(figure, form) for form in ("svg", "pdf")}
    return Drawn(files, {"instead": None, "width": round(width), "height": round(height)})


def report_files(results: Results, each: Callable[..., Iterable[Drawn]] = map) -> dict[str, bytes]:
    """The page and its figures, by file name. `each` is `map`, or does the same on several cores."""
    drawn = dict(zip(FIGURES, each(partial(draw, results), list(FIGURES)), strict=True))
    page = _page(results, {name: figure.facts for name, figure in drawn.items()})
    return {name: file for figure in drawn.values() for name, file in figure.files.items()} | {
        "index.html": page.encode()
    }
