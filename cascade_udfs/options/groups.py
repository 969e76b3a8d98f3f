"""The options, in groups that commands share. Their defaults are those of `Settings`."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import click

from cascade_udfs.growth.models import MAX_FIT_SIZE
from cascade_udfs.options import values
from cascade_udfs.options.config import load_config
from cascade_udfs.options.values import Parsed
from cascade_udfs.readers.layouts.declaration import layout_option
from cascade_udfs.settings import MAX_POOL, MAX_REPLICATES, MAX_SWEEP_COUNT, Settings

Group = Sequence[click.Parameter]


def option(name: str, kind: Any, meaning: str, default: str = "", **more: Any) -> click.Option:
    """An option that is None unless given. `kind` is a click type, a list of choices, or bool for a flag."""
    setting = getattr(Settings, name.replace("-", "_"), None)
    shown = default or (str(setting) if type(setting) in (int, str) else "")
    help_text = f"{meaning} [default: {shown}]" if shown else meaning
    if kind is bool:
        return click.Option([f"--{name}"], is_flag=True, help=help_text)
    if isinstance(kind, click.IntRange):
        more["metavar"] = "N"
    kind = click.Choice(kind) if isinstance(kind, list) else kind
    return click.Option([f"--{name}"], type=kind, help=help_text, **more)


class _Inputs(click.Argument):
    """Click 8.2 takes no argument at all for an empty list of them, and would not look in --config."""

    def consume_value(self, ctx: click.Context, opts: Mapping[str, Any]) -> tuple[Any, Any]:
        return super().consume_value(ctx, {name: value for name, value in opts.items() if value != ()})


def _all_authors(_context: click.Context, _option: click.Parameter, lists: Any) -> tuple[str, ...] | None:
    """Join the names of each time that the option was given."""
    if not lists:
        return None
    return tuple(sorted(set(chain(*lists))))


INPUTS: Group = [_Inputs(["inputs"], nargs=-1, required=True, metavar="INPUT...")]
OUT: Group = [option("out", str, "The folder or URI that holds the tables.", required=True, metavar="OUT")]
OPENING: Group = [
    option(
        "encoding", Parsed("NAME", values.encoding), "The encoding of text files that are not Unicode, such as cp1251."
    ),
    option("table", Parsed("A,B", values.tables), "The sheets, tables or zipped files to read; * for all of them."),
]
READING: Group = [
    option(
        "ids",
        ["reddit", "opaque"],
        "Use opaque for ids that are not Reddit's, such as tweet ids. Later runs on an OUT use the same kind.",
        "as the inputs show",
    ),
    option(
        "columns",
        Parsed("ROLE=NAME,…", values.columns),
        "Say which column is the link_id, id, parent_id, created_utc, subreddit or author, as in parent_id=answers "
        "or parent_id=reply.parent.uri. With author= no author is read.",
    ),
    option(
        "layout",
        Parsed("NAME|FILE", layout_option),
        "A known layout, such as hacker-news or bluesky, or a TOML file that declares your own.",
        "recognised in each file",
    ),
    option("date-order", ["dmy", "mdy"], "How to read dates such as 01/02/2024, where the file does not show it."),
    *OPENING,
    option(
        "max-bad-rows",
        Parsed("SHARE|N", values.bad_rows),
        "A file with more unreadable rows than this counts as damaged.",
        "1%",
    ),
    option(
        "on-damage", ["fail", "skip", "salvage"], "At a damaged file: stop, leave the file out, or keep its good rows."
    ),
]
CHANGING: Group = [
    option(
        "on-change",
        ["replace", "add"],
        "When a file has new content: replace the rows of its earlier version, or add to them, for a rolling export.",
    )
]
READERS: Group = [
    option(
        "readers",
        click.IntRange(min=1),
        "How many files to read at once. Each dump needs up to 2.7 GiB of memory while it is read.",
        "as many as fit in memory",
    )
]
MEASURING: Group = [
    option("orphans", ["attach", "drop"], "Attach a comment whose parent is missing to the post, or drop it."),
    option(
        "exclude-authors",
        Parsed("A,B", values.authors),
        "Leave out the comments of these users, such as AutoModerator, and all replies below them.",
        multiple=True,
        callback=_all_authors,
    ),
    option(
        "max-age",
        Parsed("AGE", values.age),
        "Leave out the comments made more than this long after the post, such as 90m, 24h or 7d, "
        "and all replies below them.",
    ),
    option(
        "nodes",
        ["comments", "people"],
        "Give a thread's tree a node for each comment, or one for each person, below the person they first answered.",
    ),
]
SUBREDDITS: Group = [
    option(
        "subreddits",
        Parsed("A,B", values.subreddits),
        "Study only these subreddits. If you give this when OUT first reads data, OUT never stores any other "
        "subreddit, and adding one later needs a new OUT.",
    )
]
SELECTING: Group = [
    *SUBREDDITS,
    option("since", Parsed("YYYY-MM", values.month), "Study only threads posted in this month or later."),
    option("until", Parsed("YYYY-MM", values.month), "Study only threads posted in this month or earlier."),
    option("complete-only", bool, "Study only threads in which no comment's parent is missing."),
]
GRID: Group = [
    option(
        "models",
        Parsed("A,B", values.models),
        "The growth models with one parameter, γ: degree, genealogy-max, or genealogy-G for a number G. "
        "A fit always adds the models gomez and two-step.",
        ",".join(Settings.models),
    ),
    option(
        "gamma",
        Parsed("FROM:TO:STEP|A,B", values.gammas),
        "The values of γ to simulate, as in --gamma=-2:3:0.1. A high γ grows stars, and a low γ grows chains.",
        "-15:10:0.1",
    ),
    option("seed", int, "The same seed gives the same numbers on any cluster.", metavar="N"),
]
FITTING: Group = [
    *GRID,
    option(
        "method",
        ["pooled", "direct"],
        "pooled shares simulated trees among subreddits. direct grows one for every real thread, which is slower.",
    ),
    option(
        "replicates",
        click.IntRange(1, MAX_REPLICATES),
        "How many simulations to average for KS, the gap between real and simulated virality.",
    ),
    option(
        "min-cascades",
        click.IntRange(min=1),
        "Fit only subreddits with this many usable threads: those with two comments or more, within the size limit.",
    ),
    option(
        "max-size",
        click.IntRange(3, MAX_FIT_SIZE),
        "Leave threads with more nodes than this out of the fit. Threads above both 100 nodes and their "
        "subreddit's 95th percentile of size are always left out.",
    ),
    option(
        "pool",
        click.IntRange(128, MAX_POOL),
        "How many trees --method pooled simulates for each size. Four times as many halve the simulation's error.",
    ),
]
SWEEPING: Group = [
    *GRID,
    option("size", click.IntRange(min=2), "Nodes in each tree."),
    option("count", click.IntRange(1, MAX_SWEEP_COUNT), "Trees for each model and γ."),
]
SKIPPING: Group = [
    option("no-fit", bool, "Leave the fit out."),
    option("no-report", bool, "Leave the report out."),
]
VERBOSE: Group = [option("verbose", bool, "Show Spark's warnings, and the trace of a failure.")]
CONFIG: Group = [
    option(
        "config",
        click.Path(path_type=Path),
        "Take options from a TOML file; the command line wins.",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
    ),
]
COMMON: Group = [
    *CONFIG,
    option("master", str, "The Spark cluster, as in spark-submit.", "this machine, on loopback", metavar="URL"),
    option("remote", str, "A Spark Connect server, in place of --master, as in sc://HOST:15002.", metavar="URL"),
    option(
        "conf",
        Parsed("KEY=VALUE", values.spark_setting),
        "A Spark setting, as in spark-submit. May be repeated.",
        multiple=True,
    ),
    *VERBOSE,
]
RUN: Group = [*INPUTS, *OUT, *READING, *CHANGING, *READERS, *MEASURING, *SELECTING, *FITTING, *SKIPPING, *COMMON]
