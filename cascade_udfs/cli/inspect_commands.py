"""The commands that only read an OUT. They start no Spark when it is local."""

from pathlib import Path
from typing import Any

import click

from cascade_udfs.cli import options as o
from cascade_udfs.cli.dispatch import dispatch
from cascade_udfs.cli.options import command
from cascade_udfs.cli.tree_commands import SAVE

_JSON = click.Option(["--json", "as_json"], is_flag=True, help="Print JSON.")
_CHECK = o.option("check", bool, "Read every file of OUT, and name each that is missing or spoilt, with the remedy.")


@command(o.OUT, [_CHECK, _JSON], o.COMMON)
def status(check: bool, as_json: bool, **options: Any) -> None:
    """What OUT holds, how its last run went, and what can be undone."""
    dispatch(options, "inspecting", check=check, as_json=as_json)


@command([click.Argument(["link_id"])], o.OUT, [SAVE, _JSON], o.COMMON)
def show(link_id: str, save: Path | None, as_json: bool, **options: Any) -> None:
    """One thread: its scores, its rank, and its tree as a picture or a file.

    LINK_ID is a thread's id, with or without t3_, or its Reddit URL.
    """
    dispatch(options, "inspecting", link_id=link_id, save=save, as_json=as_json)


COMMANDS = [status, show]
