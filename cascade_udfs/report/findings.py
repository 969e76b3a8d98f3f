"""What was found, in a few sentences that claim only what the intervals support."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cascade_udfs.errors import counted, listed, printable
from cascade_udfs.report import verdicts
from cascade_udfs.report.results import LEAST_COMPARED, Results
from cascade_udfs.report.trends import Change, change_of, critical
from cascade_udfs.report.wording import Wording
from cascade_udfs.settings import ALL

_MANY_ORPHANS, _DISTORTING_ORPHANS = 0.01, 0.03  # Of the comments.


def _extreme(rows: pd.DataFrame, sign: int, wording: Wording) -> str | None:
    """Of the subreddits that are surely above 0.5, or surely below, the one that is so by most."""
    sure = rows.assign(margin=sign * (rows["rank"] - 0.5) - critical(rows.ranked - 1, len(rows)) * rows.rank_se)
    if sure.margin.max() <= 0:
        return None
    first = sure.loc[sure.margin.idxmax()]
    others = sure.drop(first.name)
    is_alone = (sign * (first["rank"] - others["rank"]) > 1.96 * np.hypot(first.rank_se, others.rank_se)).all()
    reach = critical(first.ranked - 1, 1) * first.rank_se
    numbers = f"rank {first['rank']:.3f}, 95% interval {first['rank'] - reach:.3f} to {first['rank'] + reach:.3f}"
    if first.orphan_share >= _DISTORTING_ORPHANS:
        numbers += f"; but {wording.orphans(first.orphan_share, 'its')}, which may be the cause"
    name = wording.name(first.subreddit)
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
    found = list(filter(None, (_extreme(rows, 1, results.wording), _extreme(rows, -1, results.wording))))
    if not found:
        return f"For their size, none of {among} is clearly more or less viral than usual."
    return (
        f"For their size, among {among}, {', and '.join(found)}. A rank of 0.5 is usual, and a higher one means "
        f"{results.wording.chains}."
    )


def _finished_months(results: Results) -> dict[str, pd.DataFrame]:
    """Give the months to judge, by shown subreddit. The newest month is left out, as its threads still grow."""
    table = results.dated(results.monthly)
    table = table[(table.ranked >= LEAST_COMPARED) & (table.number < (results.newest_month or 0))]
    series = {}
    for name in results.distinct:
        rows = table[table.subreddit == name]
        if len(rows) >= 2:
            series[name] = rows
    return series


def _of_one_span(changes: dict[str, Change | None], wording: Wording) -> str:
    """Say what became of the rank in subreddits that have the same first and last month."""
    places: dict[str, list[str]] = {"rose": [], "fell": [], "shows no clear trend": []}
    for subreddit, change in changes.items():
        place = wording.name(subreddit)
        if change is None:
            places["shows no clear trend"].append(place)
            continue
        if change.step:
            place += f" (from a rank of {change.step.before:.3f} to {change.step.after:.3f}, by {change.step.month})"
        places["rose" if change.has_risen else "fell"].append(place)
    return "; it ".join(f"{verb} in {', '.join(names)}" for verb, names in places.items() if names)


def of_change(results: Results) -> str:
    """Whether the shown subreddits' ranks are moving, each over its own months."""
    series = _finished_months(results)
    if not series:
        return (
            f"Change over time cannot be judged: that takes two finished months with {LEAST_COMPARED} threads of "
            "three nodes or more."
        )
    by_span: dict[str, dict[str, Change | None]] = defaultdict(dict)
    for name, rows in series.items():
        by_span[f"{rows.month.min()} to {rows.month.max()}"][name] = change_of(rows, len(series))
    sentences = []
    unchanged = []
    for span, changes in by_span.items():
        if len(by_span) == 1 or any(changes.values()):
            sentences.append(f"From {span}, virality at equal size {_of_one_span(changes, results.wording)}.")
        else:
            unchanged += [f"{results.wording.name(name)} ({span})" for name in changes]
    if unchanged:
        subject = "It" if sentences else "Virality at equal size"
        sentences.append(f"{subject} shows no clear trend in {', '.join(unchanged)}.")
    return " ".join(sentences)


def of_model(results: Results) -> str:
    """Which model wins in each shown subreddit, and how well that of the largest fits."""
    if results.models.empty:
        return f"No growth model is given. {results.why_no_fit}"
    if results.models.aic.isna().all():
        return verdicts.NO_MODEL
    names = [row.subreddit for row in results.overview.headlines if row.best_model]
    if len(names) > 1 and ALL in names:
        names.remove(ALL)
    if not names:
        return (
            "No model is named, since no subreddit shown has enough threads for a fit of its own; --min-cascades "
            "lowers the limit. All cascades together were fitted, but a mixture can favour a model that suits no part."
        )
    rankings = {name: verdicts.best_first(results.models[results.models.subreddit == name]) for name in names}
    places = defaultdict(list)
    for name, ranking in rankings.items():
        place = results.wording.name(name)
        if not verdicts.is_clear_winner(ranking):
            place += " (not clearly)"
        places[ranking.model.iloc[0]].append(place)
    winners = "; ".join(f"{model} in {', '.join(names)}" for model, names in places.items())
    largest = names[0]
    calibration = results.calibration[results.calibration.subreddit == largest]
    fit = verdicts.of_fit(calibration, rankings[largest].model.iloc[0], f" of {results.wording.name(largest)}")
    return f"The model that predicts the replies best is {winners}. {fit}"


def cautions(results: Results) -> Iterator[str]:
    """What in the data should make a reader careful."""
    held = results.holdings
    counts, repairs = held["rows"], held["repairs"]
    if {"measure", "summarize"} & {*held["out_of_date"]}:
        yield "The inputs or the view have changed since the summaries were made. Run “cascades run” again."
    yield from results.overview.warnings
    for ranked in (row["ranked"] for row in results.overall if row["ranked"] < 10 * LEAST_COMPARED):
        yield f"There are few threads: only {ranked:,} have three nodes or more. Expect wide intervals."
    for share in (row["orphan_share"] for row in results.overall if row["orphan_share"] >= _MANY_ORPHANS):
        is_dropped = held["stages"]["measure"]["settings"]["orphans"] == "drop"
        fate = (
            "dropped, which makes threads smaller"
            if is_dropped
            else "hung on their posts, which makes threads look flatter"
        )
        yield f"{results.wording.orphans(share, 'the', places=1)}, whose parents are missing. They were {fate}."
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
    sentences = [of_communities(results), of_change(results), of_model(results)]
    if results.overview.conversation:
        sentences.append(results.overview.conversation)
    return sentences


def opening(results: Results) -> list[str]:
    """The findings and the cautions, and the view if it is not that of whole threads."""
    sentences = [*findings(results), *cautions(results)]
    if results.view and not results.wording.is_whole:
        sentences.append(results.view)
    return sentences
