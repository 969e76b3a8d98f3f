"""The commands that write to an OUT. The function of the same name in `running` does each."""

from typing import Any

import click

from cascade_udfs.cli import options as o
from cascade_udfs.cli import values
from cascade_udfs.cli.dispatch import dispatch
from cascade_udfs.cli.options import command


@command(o.INPUTS, o.OUT, o.READING, o.READERS, o.MEASURING, o.SELECTING, o.FITTING, o.SKIPPING, o.COMMON)
def run(**options: Any) -> None:
    """Every step in turn. Run it again when a month arrives.

    INPUT is a file, folder, glob or URI of comments and posts: Reddit's dumps, or JSON, CSV or Parquet. Only
    what is new is read, and only the tables that depend on a change are written again.
    """
    dispatch(options)


@command([o.option("out", str, "Where to put it.", "cascades-demo", metavar="OUT")], o.FITTING, o.COMMON)
def demo(**options: Any) -> None:
    """Make up a small archive with known growth models, and run the whole job on it."""
    dispatch({**options, "out": options["out"] or "cascades-demo"})


@command(o.INPUTS, o.OUT, o.READING, o.READERS, o.SUBREDDITS, o.COMMON)
def ingest(**options: Any) -> None:
    """Read new or changed inputs, and keep their ids and times under OUT."""
    dispatch(options)


@command(o.OUT, o.MEASURING, o.COMMON)
def measure(**options: Any) -> None:
    """Build and score the threads that new inputs touch: cascades/."""
    dispatch(options)


@command(o.OUT, o.SELECTING, o.COMMON)
def summarize(**options: Any) -> None:
    """Aggregate by subreddit: summary/, monthly/, entropy/, scores/, ccdf/, surface/."""
    dispatch(options)


@command(o.OUT, o.SELECTING, o.FITTING, o.COMMON)
def fit(**options: Any) -> None:
    """Fit the growth models to each subreddit: parameters/, models/, calibration/, ks/, fits/, likelihood/."""
    dispatch(options)


@command(o.OUT, o.SWEEPING, o.COMMON)
def sweep(**options: Any) -> None:
    """Grow trees of one size for each model and γ: sweep/."""
    dispatch(options)


_SHOWN = o.option("subreddits", values.Parsed("A,B", values.subreddits), "The subreddits to draw.", "the five largest")


@command(o.OUT, [_SHOWN], o.COMMON)
def report(**options: Any) -> None:
    """Draw the figures and write report/index.html, from the tables alone."""
    dispatch(options)


@command(o.INPUTS, o.OUT, o.COMMON)
def forget(**options: Any) -> None:
    """Take inputs out of OUT, and bring its tables up to date.

    INPUT is the path under which a file was read, or its folder; the file need not exist any more.
    `cascades undo` brings it back.
    """
    dispatch(options)


@command(o.OUT, [click.Option(["--redo"], is_flag=True, help="Take back the last undo.")], o.COMMON)
def undo(redo: bool, **options: Any) -> None:
    """Return to the inputs held before the last command that removed or replaced any.

    Inputs that were added since then go too. Run it again to go further back.
    """
    dispatch(options, redo=redo)


@command(o.OUT, o.COMMON)
def vacuum(**options: Any) -> None:
    """Delete, now and for good, the stored rows that only `undo` still needs."""
    dispatch(options)


COMMANDS = [run, demo, ingest, measure, summarize, fit, sweep, report, forget, undo, vacuum]
