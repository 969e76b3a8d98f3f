"""What was found, in a few sentences that claim only what the intervals support."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cascade_udfs.errors import counted, listed, printable
from cascade_udfs.report import verdicts
from cascade_udfs.report.results import LEAST_COMPARED, Results
from cascade_udfs.settings import ALL

_MANY_ORPHANS, _DISTORTING_ORPHANS = 0.01, 0.03  # Of the comments.


def _name(subreddit: str, prefix: str) -> str:
    return "all cascades together" if subreddit == ALL else prefix + printable(subreddit)


def _critical(freedom: Any, looks: int) -> Any:
    """The t that so many comparisons all stay within, 95 times in 100, if nothing differs."""
    return stdtrit(freedom, 1 - 0.025 / looks)


def _extreme(rows: pd.DataFrame, sign: int, prefix: str) -> str | None:
    """Of the subreddits that are surely above 0.5, or surely below, the one that is so by most."""
    sure = rows.assign(margin=sign * (rows["rank"] - 0.5) - _critical(rows.ranked - 1, len(rows)) * rows.rank_se)
    if sure.margin.max() <= 0:
        return None
    first = sure.loc[sure.margin.idxmax()]
    others = sure.drop(first.name)
    is_alone = (sign * (first["rank"] - others["rank"]) > 1.96 * np.hypot(first.rank_se, others.rank_se)).all()
    reach = _critical(first.ranked - 1, 1) * first.rank_se
    numbers = f"rank {first['rank']:.3f}, 95% interval {first['rank'] - reach:.3f} to {first['rank'] + reach:.3f}"
    if first.orphan_share >= _DISTORTING_ORPHANS:
        numbers += f"; but {first.orphan_share:.0%} of its comments are orphans, which may be the cause"
    name = _name(first.subreddit, prefix)
    if is_alone:
        return f"{name} is the {'most' if sign > 0 else 'least'} viral ({numbers})"
    return f"{name} is the clearest case of {'more' if sign > 0 else 'less'} viral threads than usual ({numbers})"


def of_communities(results: Results) -> str:
    """Which are the most and the least viral for their size."""
    rows = results.compared[results.compared.subreddit != ALL]
    if len(rows) < 2:
        return (
            f"Communities cannot be compared here: that takes two subreddits with {LEAST_COMPARED} threads of three "
            "nodes or more."
        )
    among = f"the {len(rows):,} subreddits that have enough threads to compare"
    found = list(filter(None, (_extreme(rows, 1, results.prefix), _extreme(rows, -1, results.prefix))))
    if not found:
        return f"For their size, none of {among} is clearly more or less viral than usual."
    return (
        f"For their size, among {among}, {', and '.join(found)}. A rank of 0.5 is usual, and a higher one means "
        "longer chains of replies."
    )


def _trend(rows: pd.DataFrame, looks: int) -> int:
    """The sign of the slope of rank on month, if it is clear. Months that scatter more than chance count less."""
    weights = 1 / np.maximum(rows.rank_se, 0.05 / np.sqrt(rows.ranked)) ** 2
    across, up = (each - np.average(each, weights=weights) for each in (rows.number, rows["rank"]))
    information = (weights * across**2).sum()
    slope = (weights * across * up).sum() / information
    scatter = (weights * (up - slope * across) ** 2).sum() / max(len(rows) - 2, 1)
    freedom = len(rows) - 2 if scatter > 2 else rows.ranked.sum() - len(rows)
    return int(np.sign(slope)) * (abs(slope) > _critical(freedom, looks) * np.sqrt(max(scatter, 1) / information))


def of_change(results: Results) -> str:
    """Whether the shown subreddits' ranks are moving. The newest month is left out, as its threads still grow."""
    table = results.dated(results.monthly)
    table = table[(table.ranked >= LEAST_COMPARED) & (table.number < (results.newest_month or 0))]
    series = {name: rows for name in results.shown if len(rows := table[table.subreddit == name]) >= 2}
    if not series:
        return (
            f"Change over time cannot be judged: that takes two finished months with {LEAST_COMPARED} threads of "
            "three nodes or more."
        )
    signs = {name: _trend(rows, len(series)) for name, rows in series.items()}
    parts = [
        f"{verb} in {listed([_name(name, results.prefix) for name in series if signs[name] == sign], 6)}"
        for sign, verb in ((1, "rose"), (-1, "fell"), (0, "shows no clear trend"))
        if sign in signs.values()
    ]
    used = pd.concat(series.values()).month
    return f"From {used.min()} to {used.max()}, virality at equal size {'; it '.join(parts)}."


def of_model(results: Results) -> str:
    """For all cascades together."""
    models, calibration = (rows[rows.subreddit == ALL] for rows in (results.models, results.calibration))
    if models.empty:
        return f"No growth model is given. {results.why_no_fit}"
    verdict = verdicts.of_models(models, calibration)
    return f"Over all cascades, {verdict[0].lower()}{verdict[1:]}"


def cautions(results: Results) -> Iterator[str]:
    """What in the data should make a reader careful."""
    held = results.holdings
    counts, repairs = held["rows"], held["repairs"]
    if {"measure", "summarize"} & {*held["out_of_date"]}:
        yield "The inputs have changed since the summaries were made. Run “cascades run” again."
    for ranked in (row["ranked"] for row in results.overall if row["ranked"] < 10 * LEAST_COMPARED):
        yield f"There are few threads: only {ranked:,} have three nodes or more. Expect wide intervals."
    for share in (row["orphan_share"] for row in results.overall if row["orphan_share"] >= _MANY_ORPHANS):
        is_dropped = held["stages"]["measure"]["settings"]["orphans"] == "drop"
        fate = (
            "dropped, which makes threads smaller"
            if is_dropped
            else "hung on their posts, which makes threads look flatter"
        )
        yield f"{share:.1%} of the comments are orphans, whose parents are missing. They were {fate}."
    if held.get("has_two_levels"):
        yield (
            "Some threads are from a platform that keeps only two levels of comments, so it cannot show deep threads. "
            "Their depth and virality cannot be compared with those of other platforms."
        )
    if rootless := repairs.get("root_absent_left_out"):
        yield (
            f"{counted(rootless, 'reply', 'replies')} had no root in their own file, and no thread. They were left "
            "out, so threads that are split across files may be scored too small. Joining the files mends that."
        )
    if held["gaps"]:
        yield (
            f"No comments were read from {listed(held['gaps'], 12)}. If a month is missing, replies to its comments "
            "count as orphans."
        )
    if missing := repairs.get("comments_not_fetched"):
        yield f"The scraper did not fetch at least {counted(missing, 'comment')}, so some threads are incomplete."
    if counts["rejected"]:
        yield f"{counted(counts['rejected'], 'row')} could not be read. The table rejects/ lists them."
    for status in ("skipped", "salvaged"):
        if names := [printable(each["file"]) for each in held["inputs"] if each["status"] == status]:
            yield f"A damaged file was {status}: {listed(names, 10)}."


def findings(results: Results) -> list[str]:
    """The sentences that open the report."""
    if not results.overall and len(results.summary):
        return ["These summaries are those of an earlier release. Run “cascades summarize” to get the findings."]
    if not results.overall:
        return ["No cascade is selected, so there is nothing to report."]
    return [of_communities(results), of_change(results), of_model(results)]
