"""The commands that change no OUT. Only `compare` starts Spark for a local one."""

from pathlib import Path
from typing import Any

import click

from cascade_udfs.cli.compare_options import COMPARING
from cascade_udfs.cli.dispatch import command, dispatch
from cascade_udfs.cli.tree_commands import SAVE
from cascade_udfs.options import groups as o
from cascade_udfs.settings import VIEW

_JSON = click.Option(["--json", "as_json"], is_flag=True, help="Print JSON.")
_CHECK = o.option("check", bool, "Read every file of OUT, and name each that is missing or spoilt, with the remedy.")


@command(o.OUT, [_CHECK, _JSON], o.COMMON)
def status(check: bool, as_json: bool, **options: Any) -> None:
    """Show what OUT holds and how its last run went."""
    dispatch(options, "inspecting", check=check, as_json=as_json)


_BY_PERSON = o.option("by-person", bool, "In the picture, mark the poster and those who commented most.")


@command([click.Argument(["link_id"])], o.OUT, [SAVE, _BY_PERSON, _JSON], o.MEASURING, o.COMMON)
def show(link_id: str, save: Path | None, by_person: bool, as_json: bool, **options: Any) -> None:
    """Show one thread's scores and rank, or draw its tree.

    LINK_ID is a thread's id, with or without t3_, or its Reddit URL.

    The thread is shown as OUT measured it. Each of --orphans, --exclude-authors, --max-age and --nodes that you give
    replaces OUT's own choice. A tree that is built in another way has no rank.
    """
    asked = {name: options[name] for name in VIEW if options[name] is not None}
    dispatch(options, "showing", link_id=link_id, asked=asked, save=save, by_person=by_person, as_json=as_json)


_TO = o.option(
    "to", str, "A new folder for the results, or one that an earlier compare wrote.", required=True, metavar="DIR"
)


@command([click.Argument(["labels"])], o.OUT, [_TO], COMPARING, o.SELECTING, o.OPENING, o.COMMON)
def compare(labels: str, to: str, metrics: tuple[str, ...] | None, cluster: str | None, **options: Any) -> None:
    """Compare groups of threads at equal size.

    LABELS is a table, such as a spreadsheet, with a column `group` and a column `link_id` or `subreddit`. A thread
    may be given by its id or by its URL. Threads with no label are left out. OUT is not changed.

    DIR gets the tables groups/ and differences/, and the page index.html.
    """
    dispatch(options, "comparing", labels=labels, to=to, metrics=metrics, cluster=cluster)


_FORMAT = o.option("format", ["table", "csv"], "How to print the rows. CSV keeps every digit.", "table")


@command(o.INPUTS, [_FORMAT], o.READING, o.MEASURING, o.CONFIG, o.VERBOSE)
def threads(**options: Any) -> None:
    """Print the scores of a small input's threads, without Spark.

    INPUT is a file, folder or glob of comments, in any form that `run` reads. Past 20 million rows or 2 GiB, use `run`.
    """
    dispatch(options, "measuring", form=options["format"])


COMMANDS = [compare, threads, status, show]
