"""The commands that write to an OUT. The function of the same name in `running` does each."""

from typing import Any

import click

from cascade_udfs.cli.dispatch import command, dispatch
from cascade_udfs.options import groups as o
from cascade_udfs.options import values


@command(o.RUN)
def run(**options: Any) -> None:
    """Run all the steps, and skip those that are up to date.

    INPUT is a file, folder, glob or URI of comments and posts: Reddit's dumps, or JSON, CSV, Parquet,
    xlsx, SQLite or zip. Run the same command again when a month arrives: only new and changed files are read.
    """
    dispatch(options)


@command([o.option("out", str, "Where to put it.", "cascades-demo", metavar="OUT")], o.FITTING, o.COMMON)
def demo(**options: Any) -> None:
    """Run the whole job on a small made-up archive.

    Its subreddits are grown from known models, so you can see whether the fit finds them.
    """
    dispatch({**options, "out": options["out"] or "cascades-demo"})


@command(o.INPUTS, o.OUT, o.READING, o.CHANGING, o.READERS, o.SUBREDDITS, o.COMMON)
def ingest(**options: Any) -> None:
    """Read new or changed files, and keep their ids and times."""
    dispatch(options)


@command(o.OUT, o.MEASURING, o.COMMON)
def measure(**options: Any) -> None:
    """Build and score each thread's tree.

    Writes the table cascades/. Only threads with new or changed comments are scored again.
    """
    dispatch(options)


@command(o.OUT, o.SELECTING, o.COMMON)
def summarize(**options: Any) -> None:
    """Summarize the scores by subreddit and by month.

    Writes the tables summary/, monthly/, entropy/, scores/, ccdf/ and surface/.
    """
    dispatch(options)


@command(o.OUT, o.SELECTING, o.FITTING, o.COMMON)
def fit(**options: Any) -> None:
    """Fit the growth models to each subreddit.

    Writes the tables parameters/, models/, calibration/, ks/, fits/ and likelihood/.
    """
    dispatch(options)


@command(o.OUT, o.SWEEPING, o.COMMON)
def sweep(**options: Any) -> None:
    """Simulate how virality depends on γ.

    Grows trees of one size for each model and γ, and writes the table sweep/. It needs no real data.
    """
    dispatch(options)


_SHOWN = o.option("subreddits", values.Parsed("A,B", values.subreddits), "The subreddits to draw.", "the five largest")


@command(o.OUT, [_SHOWN], o.COMMON)
def report(**options: Any) -> None:
    """Write the findings and figures to report/index.html."""
    dispatch(options)


@command(o.INPUTS, o.OUT, o.COMMON)
def forget(**options: Any) -> None:
    """Take inputs out of OUT, and update its tables.

    INPUT is the path under which a file was read, or its folder; the file need not exist any more.
    `cascades restore` or `cascades undo` brings it back.
    """
    dispatch(options)


@command(o.OUT, [click.Option(["--redo"], is_flag=True, help="Take back the last undo.")], o.COMMON)
def undo(redo: bool, **options: Any) -> None:
    """Bring back the inputs that were last removed or replaced.

    OUT goes back to the input files that it had just before that change. Files that were added after the change
    are taken out too. Run it again to go further back.
    """
    dispatch(options, redo=redo)


@command([click.Argument(["inputs"], nargs=-1, metavar="[NAME]...")], o.OUT, o.COMMON)
def restore(**options: Any) -> None:
    """Take an input back in, and leave the others as they are.

    NAME is the path under which a file was read, or its folder. It stands for the version that left last, and
    PATH#N for any one version. With no NAME, this lists the inputs that can be restored.
    """
    dispatch(options)


@command(o.OUT, o.COMMON)
def vacuum(**options: Any) -> None:
    """Delete for good the inputs that were taken out.

    `cascades status` names them. Afterwards neither `undo` nor `restore` can bring them back.
    """
    dispatch(options)


COMMANDS = [run, demo, ingest, measure, summarize, fit, sweep, report, forget, undo, restore, vacuum]
