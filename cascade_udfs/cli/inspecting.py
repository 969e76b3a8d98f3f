"""For each command that only reads: call the job, and print its answer."""

import json
from typing import Any

import click

from cascade_udfs.cli.closing import kept_line, orphans_line, rows_line
from cascade_udfs.errors import CascadesError, counted, listed
from cascade_udfs.job import status as job
from cascade_udfs.job.check import RESTORE
from cascade_udfs.settings import VIEW, Settings
from cascade_udfs.store import authorship
from cascade_udfs.terminal import amount_of_bytes, say
from cascade_udfs.trees.view import View, age_text


def _spans(months: list[str]) -> str:
    """Runs of months, each by its ends.

    >>> _spans(["2016-12", "2017-01", "2017-03"])
    '2016-12 to 2017-01, 2017-03'
    """
    runs: dict[int, list[str]] = {}
    for place, month in enumerate(months):
        runs.setdefault(int(month[:4]) * 12 + int(month[5:]) - place, []).append(month)
    return ", ".join(" to ".join(dict.fromkeys([run[0], run[-1]])) for run in runs.values()) or "none"


def _last_run_line(run: dict[str, Any] | None) -> str:
    if not run:
        return "not recorded"
    when = f"at {run['finished']}" if run["finished"] else f"(started {run['started']})"
    advice = ". The same command finishes the work" if run["outcome"] == "interrupted" else ""
    return f"{run['command']}: {run['outcome']} {when}{advice}" + (f": {run['error']}" if run["error"] else "")


def _points_line(points: list[dict[str, Any]]) -> str:
    if not points:
        return ""
    last, earlier = points[0], f"; and {counted(len(points) - 1, 'earlier command')}" * (len(points) > 1)
    effect = f"brings back {counted(last['restores'], 'input')} and takes out {last['removes']:,}"
    return f"the `{last['command']}` of {last['time']} ({effect}){earlier}"


def view_options(view: View) -> str:
    """Give the options that ask for a view."""
    options = []
    if view.drop_orphans:
        options.append("--orphans drop")
    if view.exclude_authors:
        options.append(f"--exclude-authors {','.join(view.exclude_authors)}")
    if view.max_age is not None:
        options.append(f"--max-age {age_text(view.max_age)}")
    if view.counts_people:
        options.append("--nodes people")
    return " ".join(options)


def _view_line(stages: dict[str, Any]) -> str:
    if "measure" not in stages:
        return ""
    recorded = stages["measure"]["settings"]
    chosen = {name: recorded[name] for name in VIEW if name in recorded}
    return view_options(Settings(out="", **chosen).view)


def _can_add_line(commands: list[str]) -> str:
    if not commands:
        return ""
    return "new columns, with " + " and ".join(f"`cascades {command}`" for command in commands)


def _authors_line(counts: dict[str, int]) -> str:
    if not counts["rows"]:
        return ""
    return f"known for {counts['known']:,} of {counted(counts['rows'], 'row')}"


def _say_inputs_without_authors(inputs: list[dict[str, Any]]) -> None:
    for reason, explanation in authorship.EXPLANATIONS.items():
        files = [each["file"] for each in inputs if each["lacks_authors"] == reason]
        if files:
            say(f"No authors in {listed(files, 20)}: {explanation}.")


def _say_status(facts: dict[str, Any]) -> None:
    damaged = [f"{each['file']} ({each['status']})" for each in facts["inputs"] if each["damage"]]
    space = f"{amount_of_bytes(facts['undo_bytes'])}, which `cascades vacuum` deletes"
    stale = list(facts["out_of_date"])
    if facts["report_out_of_date"]:
        stale.append("report")
    lines = {
        "OUT": f"{facts['out']} (format {facts['format_version']}, {facts['ids']} ids)",
        "Limited to": ", ".join(facts["stored_subreddits"] or ()),
        "Months": _spans(list(facts["months"])),
        "Gaps": _spans(facts["gaps"]),
        "Read": rows_line(facts),
        "Authors": _authors_line(facts["authors"]),
        "Damaged": listed(damaged, 20),
        "Measured": f"{counted(facts['cascades'], 'cascade')}, {orphans_line(facts)}",
        "View": _view_line(facts["stages"]),
        "Tables": ", ".join(facts["tables"]),
        "Out of date": ", ".join(stale),
        "Can add": _can_add_line(facts["can_add_to"]),
        "Can undo": _points_line(facts["undo"]) or "nothing",
        "Can redo": _points_line(facts["redo"]),
        "Undo keeps": space if facts["undo"] or facts["redo"] else "",
        "Last run": _last_run_line(facts["last_run"]),
    }
    for name, text in lines.items():
        if text:
            say(f"{name + ':':<13}{text}")
    _say_inputs_without_authors(facts["inputs"])
    if facts["kept"]:
        say("`cascades restore NAME` brings back any of these inputs, and `cascades vacuum` deletes them for good:")
    for kept in facts["kept"]:
        say(f"  {kept_line(kept)}")


def status(settings: Settings, check: bool, as_json: bool) -> None:
    faults = job.check(settings) if check else []
    is_listable = not any(fault.remedy == RESTORE for fault in faults)
    facts = job.status(settings) if is_listable else {}
    if as_json:
        found = {"faults": [fault._asdict() for fault in faults]} if check else {}
        click.echo(json.dumps(facts | found, indent=2))
    else:
        if facts:
            _say_status(facts)
        if check and not faults:
            say(f"{'Check:':<13}every file is there, and is as it was written")
        for fault in faults:
            say(f"{fault.file} is {fault.fault}. Remedy: {fault.remedy}.")
    if faults:
        raise CascadesError(f"the check found {counted(len(faults), 'faulty file')}")
