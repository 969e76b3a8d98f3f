"""`cascades show`: print one thread, and save its tree."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from cascade_udfs.cli.inspecting import view_options
from cascade_udfs.cli.tree_files import is_picture, save_picture, save_text
from cascade_udfs.errors import WrongCall, counted
from cascade_udfs.job import show as job
from cascade_udfs.report.thread import Thread, require_authors
from cascade_udfs.settings import Settings
from cascade_udfs.terminal import Terminal, say
from cascade_udfs.trees.view import View


def _print_lines(shown: job.Shown) -> None:
    lines = {}
    for name, value in shown.thread.scores.items():
        if name.endswith("_utc") and value is not None:
            lines[name] = f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M:%S}"
        elif value is not None:
            lines[name] = value
    if shown.thread.view != View():
        lines["view"] = view_options(shown.thread.view)
    if shown.standing:
        peers = counted(shown.standing.same_size, "cascade")
        lines["virality_rank"] = f"{shown.standing.rank:.3f} among the {peers} of this size (0.5 is usual)"
    else:
        lines["virality_rank"] = "none, since OUT's cascades were measured in another view"
    for name, text in lines.items():
        say(f"{name:<19}{text}")


def _print_json(shown: job.Shown) -> None:
    facts = {**shown.thread.scores, "virality_rank": None, "same_size": None, "view": shown.view}
    if shown.standing:
        facts["virality_rank"] = shown.standing.rank
        facts["same_size"] = shown.standing.same_size
    click.echo(json.dumps(facts, indent=2))


def _save(thread: Thread, path: Path, by_person: bool) -> None:
    if not is_picture(path):
        save_text(path, [thread.tree], thread.orphans)
        return
    from cascade_udfs.report.thread_picture import draw_thread  # Loads matplotlib.

    if by_person:
        require_authors(thread, "--by-person", job.FOR_AUTHORS)
    save_picture(path, draw_thread(thread, by_person))


def show(
    settings: Settings, link_id: str, asked: dict[str, Any], save: Path | None, by_person: bool, as_json: bool
) -> None:
    if by_person and not (save and is_picture(save)):
        raise WrongCall("--by-person colours a picture. Add --save with a name that ends in .png, .svg or .pdf")
    shown = job.show(settings, link_id, asked)
    terminal = Terminal()
    for warning in shown.warnings:
        terminal.warn(warning)
    if save:
        _save(shown.thread, save, by_person)
        terminal.note(f"saved {save}")
    if as_json:
        _print_json(shown)
    else:
        _print_lines(shown)
