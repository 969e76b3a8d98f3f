"""The few lines that end a run: what was read and repaired, what was found, and where the tables are."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pyarrow.compute as pc

from cascade_udfs.errors import counted
from cascade_udfs.job.outcome import Outcome
from cascade_udfs.report.overview import Overview
from cascade_udfs.report.wording import Wording
from cascade_udfs.settings import ALL
from cascade_udfs.terminal import print_table, say

if TYPE_CHECKING:
    from cascade_udfs.demo.made_up import Planted

_SHOWN = 6


def rows_line(held: dict[str, Any]) -> str:
    """Where the rows went."""
    rows, files = held["rows"], sum(each["status"] != "skipped" for each in held["inputs"])
    return (
        f"{counted(rows['read'], 'row')} from {counted(files, 'file')}: {counted(rows['comments'], 'comment')}, "
        f"{counted(rows['posts'], 'post')}, {counted(rows['duplicates'], 'duplicate')}, "
        f"{rows['filtered_out']:,} filtered out, {rows['rejected']:,} rejected"
    )


def orphans_line(held: dict[str, Any]) -> str:
    """How many comments were orphans."""
    orphans = held["repairs"]["orphans"]
    return f"{counted(orphans, 'orphan')} ({orphans / max(held['rows']['comments'], 1):.2%} of comments)"


def kept_line(kept: dict[str, Any]) -> str:
    """An input that has left the tables, and when it did."""
    rows = f"{counted(kept['comments'], 'comment')}, {counted(kept['posts'], 'post')}"
    return f"{kept['name']} ({rows}; taken out by the `{kept['command']}` of {kept['time']})"


def say_reading(outcome: Outcome) -> None:
    """What OUT holds, with whatever was left out of it."""
    held = outcome.held
    say(f"Read {rows_line(held)}.")
    if reasons := held["rows"]["rejected_by_reason"]:
        say(f"Rejected, and listed in rejects/: {'; '.join(f'{why} ({n:,})' for why, n in reasons.items())}.")
    for status in ("skipped", "salvaged"):
        if names := [each["file"] for each in held["inputs"] if each["status"] == status]:
            say(f"Damaged and {status}: {', '.join(names[:_SHOWN])}{' and more' * (len(names) > _SHOWN)}.")
    if held["measured"]:
        fate = "dropped" if held["stages"]["measure"]["settings"]["orphans"] == "drop" else "attached to their posts"
        say(f"Measured {counted(held['cascades'], 'cascade')}; {orphans_line(held)} {fate}.")
        wording = Wording.of(held)
        if not wording.is_whole and outcome.overview is None:  # Otherwise `say_findings` names the view.
            say(wording.view)


def _print_headlines(overview: Overview) -> None:
    """Print the first table of the report, without the columns that are empty."""
    rows = overview.headlines
    columns: dict[str, Sequence[object]] = {
        "subreddit": [row.subreddit for row in rows],
        "cascades": [row.cascades for row in rows],
        "rank (95%)": [str(row.rank) for row in rows],
        "gamma (95%)": [str(row.gamma) for row in rows],
        "best model": [row.best_model for row in rows],
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    say(f"The numbers to report, for the largest subreddits ({ALL} is all subreddits together):")
    print_table(list(filled), zip(*filled.values(), strict=True), "  ")
    if "rank (95%)" in filled:
        say(f"rank is from monthly/. At equal size 0.5 is usual, and a higher one means {overview.wording.chains}.")
    if "gamma (95%)" in filled:
        say(f"gamma is from parameters/, under the model {overview.gamma_model}.")


def say_findings(outcome: Outcome) -> None:
    """The view, the rank and γ of the largest subreddits, and what should make a reader doubt them."""
    overview = outcome.overview
    if overview is None or not overview.headlines:
        return
    say(overview.wording.view)
    _print_headlines(overview)
    if overview.conversation:
        say(overview.conversation)
    for warning in overview.warnings:
        say(f"Take care: {warning.replace('γ', 'gamma')}")


def say_fits(outcome: Outcome) -> None:
    """The paper's fit of the largest subreddits."""
    fits = outcome.rows["fits"].sort_by(
        [("cascades", "descending"), ("subreddit", "ascending"), ("ks", "ascending"), ("model", "ascending")]
    )
    names = pc.unique(fits["subreddit"])
    if len(names):
        firsts = fits.take(pc.index_in(names[:_SHOWN], fits["subreddit"].combine_chunks())).to_pylist()
        which = f", for the {_SHOWN} largest" * (len(names) > _SHOWN)
        say(f"The paper's fit, which is the model of gamma with the lowest KS{which}:")
        rows = [
            (row["subreddit"], row["cascades"], row["model"], f"{row['gamma']:g}", row["ks"], row["ks_if_true"])
            for row in firsts
        ]
        print_table(["subreddit", "cascades", "model", "gamma by KS", "KS", "KS if true"], rows, "  ")
        say('KS is the gap between real and simulated virality. Well above "KS if true", the model fits badly.')
    step = outcome.held["stages"]["fit"]
    least, too_small = step["settings"]["min_cascades"], step["subreddits_too_small"]
    need = f"A fit needs {least:,} {Wording.of(outcome.held).fitted_threads}; --min-cascades lowers that."
    if too_small:
        say(f"Too small to fit: {counted(too_small, 'subreddit')}. {need}")
    elif not len(names):
        say(f"Nothing was fitted. {need}")


def say_planted(outcome: Outcome, planted: Sequence["Planted"]) -> None:
    """The demo's estimates beside the values that its subreddits were grown with."""
    by_ks = {(row["subreddit"], row["model"]): f"{row['gamma']:g}" for row in outcome.rows["fits"].to_pylist()}
    best = {row["subreddit"]: row["model"] for row in outcome.rows["models"].to_pylist() if row["z_behind"] == 0}
    values = {(each.subreddit, each.model): each.parameters for each in planted}
    rows = []
    for row in outcome.rows["parameters"].to_pylist():
        key = (row["subreddit"], row["model"])
        if key in values and row["month"] == ALL:
            estimate = "none" if row["value"] is None else f"{row['value']:.2f}"
            interval = "" if row["low"] is None else f" ({row['low']:.2f} to {row['high']:.2f})"
            true = f"{values[key][row['parameter']]:g}"
            rows.append((*key, row["parameter"], true, estimate + interval, by_ks.get(key, ""), best[key[0]]))
    say("Estimates beside the values that were planted:")
    header = ["subreddit", "planted model", "parameter", "planted", "estimate (95%)", "by KS", "best by AIC"]
    print_table(header, sorted(rows), "  ")


def say_sweep(outcome: Outcome, size: int) -> None:
    """The range of each model's mean virality."""
    ranges = outcome.rows["sweep"].group_by("model").aggregate([("virality_mean", "min_max")])
    say(f"Mean virality at size {size:,}, where a star has 1 and a chain {(size - 1) * (size + 2) / 4:,}:")
    rows = sorted((row["model"], *row["virality_mean_min_max"].values()) for row in ranges.to_pylist())
    print_table(["model", "lowest", "highest"], rows, "  ")


def say_places(outcome: Outcome, with_report: bool = False) -> None:
    """Where the results are, and which of them no longer follow the data."""
    if not outcome.did_work:
        say("Nothing new: OUT is up to date, and nothing was rewritten.")
    if outcome.held["report_out_of_date"]:
        say("The report is out of date. `cascades report` writes it again.")
    if stale := outcome.held["out_of_date"]:
        say(f"Some tables are out of date. Run these commands again, with their earlier options: {', '.join(stale)}.")
    say(f"Tables: {outcome.out}")
    if with_report and "report" in outcome.tables:
        say(f"Report: {outcome.out}/report/index.html")
