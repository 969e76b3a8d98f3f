"""The options, in groups that commands share. Their defaults are those of `Settings`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from cascade_udfs.cli import values
from cascade_udfs.cli.config import load_config
from cascade_udfs.cli.values import Parsed
from cascade_udfs.growth.models import MAX_FIT_SIZE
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


INPUTS: Group = [click.Argument(["inputs"], nargs=-1, required=True, metavar="INPUT...")]
OUT: Group = [option("out", str, "The folder or URI that holds the tables.", required=True, metavar="OUT")]
OPENING: Group = [
    option("encoding", Parsed("NAME", values.encoding), "The code page of text files that are not Unicode."),
    option("table", Parsed("A,B", values.tables), "The sheets, tables or zipped files to read; * for all of them."),
]
READING: Group = [
    option(
        "ids",
        ["reddit", "opaque"],
        "Reddit's base-36 ids, or any labels. Fixed by OUT's first run.",
        "reddit",
    ),
    option(
        "columns",
        Parsed("ROLE=NAME,…", values.columns),
        "Name the link_id, id, parent_id, created_utc or subreddit column.",
    ),
    option("date-order", ["dmy", "mdy"], "How to read dates such as 01/02/2024, where the file does not show it."),
    *OPENING,
    option("max-bad-rows", Parsed("SHARE|N", values.bad_rows), "More unreadable rows make a file damaged.", "1%"),
    option("on-damage", ["fail", "skip", "salvage"], "Stop, leave a damaged file out, or keep its good rows."),
]
READERS: Group = [
    option("readers", click.IntRange(min=1), "Files read at once, at 2.7 GiB each.", "what the machine holds")
]
MEASURING: Group = [option("orphans", ["attach", "drop"], "Hang a comment with no parent on the post, or drop it.")]
SUBREDDITS: Group = [
    option(
        "subreddits",
        Parsed("A,B", values.subreddits),
        "Cover only these. On OUT's first run it also limits what is stored, for good.",
    )
]
SELECTING: Group = [
    *SUBREDDITS,
    option("since", Parsed("YYYY-MM", values.month), "Cover cascades from this month on."),
    option("until", Parsed("YYYY-MM", values.month), "Cover cascades up to and including this month."),
    option("complete-only", bool, "Cover only cascades with no orphans."),
]
GRID: Group = [
    option(
        "models",
        Parsed("A,B", values.models),
        "degree, genealogy-G or genealogy-max.",
        ",".join(Settings.models),
    ),
    option(
        "gamma",
        Parsed("FROM:TO:STEP|A,B", values.gammas),
        "The values of γ, as in --gamma=-2:3:0.1.",
        "-15:10:0.1",
    ),
    option("seed", int, "The same seed gives the same numbers on any cluster.", metavar="N"),
]
FITTING: Group = [
    *GRID,
    option("method", ["pooled", "direct"], "Draw from laws that all subreddits share, or grow every tree."),
    option("replicates", click.IntRange(1, MAX_REPLICATES), "Simulated sets of cascades to average KS over."),
    option("min-cascades", click.IntRange(min=1), "The fewest cascades for which a subreddit is fitted."),
    option("max-size", click.IntRange(3, MAX_FIT_SIZE), "The largest cascade that is ever fitted."),
    option(
        "pool",
        click.IntRange(128, MAX_POOL),
        "Trees behind each pooled law; four times more halve its error.",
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
        "Take any option from a TOML file; the command line wins.",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
    ),
]
COMMON: Group = [
    *CONFIG,
    option("master", str, "As in spark-submit.", "this machine, on loopback", metavar="URL"),
    option("conf", Parsed("KEY=VALUE", values.spark_setting), "As in spark-submit. Repeatable.", multiple=True),
    *VERBOSE,
]


def command(*groups: Group) -> Callable[[Callable[..., None]], click.Command]:
    """Make a function a command with these options."""
    return click.command(params=[parameter for group in groups for parameter in group])
