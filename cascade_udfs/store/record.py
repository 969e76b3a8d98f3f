"""`run.json`: what OUT holds and how its last run went, for people and for their scripts."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import msgspec

from cascade_udfs import __version__
from cascade_udfs.store import authorship
from cascade_udfs.store.holdings import names_by_input
from cascade_udfs.store.kept import kept_inputs
from cascade_udfs.store.layout import LOCK, RECORD
from cascade_udfs.store.out import Store, check_of, is_spoilt_record
from cascade_udfs.store.state import Counts, Input, State


class _LastRun(msgspec.Struct):
    command: str
    outcome: str
    started: str
    finished: str | None
    error: str | None


def _summed(counts: Iterable[dict[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for each in filter(None, counts):
        total.update(each)
    return dict(sorted(total.items()))


def _row_counts(state: State, inputs: list[Input]) -> dict[str, Any]:
    """Where every row went. Repeats are found by measuring, and until then count as comments and posts."""
    counts = Counts(comments=sum(each.comments for each in inputs), posts=sum(each.posts for each in inputs))
    if state.measured and state.is_measured():
        counts = state.measured.counts
    rejected = _summed(each.rejected for each in inputs)
    return {
        "read": sum(each.rows for each in inputs),
        "comments": counts.comments,
        "posts": counts.posts,
        "duplicates": counts.duplicates,
        "filtered_out": sum(each.filtered for each in inputs),
        "rejected": sum(rejected.values()),
        "rejected_by_reason": rejected,
    }


def _author_counts(inputs: list[Input]) -> dict[str, int]:
    lacking = [read for read in inputs if authorship.why_none(read)]
    return {**authorship.of_inputs(inputs)._asdict(), "inputs_without": len(lacking)}


def month_gaps(months: Iterable[str]) -> list[str]:
    """The months between the first and the last in which no comment was written."""
    held = {int(month[:4]) * 12 + int(month[5:]) - 1 for month in months}
    between = range(min(held), max(held)) if held else ()
    return [f"{month // 12}-{month % 12 + 1:02}" for month in between if month not in held]


def _input(names: list[str], read: Input, status: str) -> dict[str, Any]:
    return {
        "file": names[0],
        "names": names,
        "bytes": read.size,
        "status": status,
        "damage": read.damage,
        "rows": read.rows,
        "comments": read.comments,
        "posts": read.posts,
        "authored": read.authored or 0,
        "lacks_authors": authorship.why_none(read),
        "filtered_out": read.filtered,
        "rejected": sum(read.rejected.values()),
        "rejected_by_reason": read.rejected,
        "read_with": read.read_with,
        "layout": read.layout or None,
        "notes": read.notes,
    }


def describe(store: Store, out_of_date: list[str], report_out_of_date: bool) -> dict[str, Any]:
    """All that the record says of OUT's content."""
    state = store.state
    inputs = []
    listed_inputs = []
    for number, names in names_by_input(store).items():
        read = store.inputs[number]
        inputs.append(read)
        listed_inputs.append(_input(names, read, "salvaged" if read.damage else "read"))
    for name, entry in store.names.items():
        if entry.skipped:
            listed_inputs.append(_input([name], entry.skipped, "skipped"))

    stages = {}
    for name, done in state.steps.items():
        stages[name] = {"seconds": done.seconds, "finished": done.finished, "settings": done.settings, **done.facts}

    counts = Counts()
    if state.measured:
        counts = state.measured.counts
    posts_without_comments = None
    if state.measured and state.steps["measure"].version > 1:
        posts_without_comments = counts.posts_without_comments
    return {
        "format_version": state.format_version,
        "version": __version__,
        "ids": state.ids,
        "is_reddit": state.ids == "reddit" and all(each.is_reddit for each in inputs),
        "has_two_levels": any(each.has_two_levels for each in inputs),
        "stored_subreddits": state.subreddits or None,
        "measured": state.is_measured(),
        "cascades": counts.cascades,
        "posts_without_comments": posts_without_comments,
        "rows": _row_counts(state, inputs),
        "authors": _author_counts(inputs),
        "repairs": {"orphans": counts.orphans, **_summed(each.repairs for each in inputs)},
        "out_of_date": out_of_date,
        "report_out_of_date": report_out_of_date,
        "months": dict(sorted(state.months.items())),
        "gaps": month_gaps(state.months),
        "stages": stages,
        "inputs": listed_inputs,
    }


def describe_kept(store: Store) -> list[dict[str, Any]]:
    """The inputs that `restore` can take back in, and that `vacuum` deletes for good."""
    described = []
    for kept in kept_inputs(store):
        read = store.inputs[kept.number]
        described.append(
            {
                "name": kept.label,
                "files": kept.paths,
                "comments": read.comments,
                "posts": read.posts,
                "command": kept.point.command,
                "time": kept.point.time,
            }
        )
    return described


def as_json(value: object) -> bytes:
    """JSON as people read it. Python's own encoder takes seconds to indent 40,000 inputs."""
    return msgspec.json.format(msgspec.json.encode(value)) + b"\n"


def write_record(store: Store, run: dict[str, Any], held: dict[str, Any]) -> None:
    """Write the record, from the facts of this run and from `describe`."""
    versions = {key: held[key] for key in ("format_version", "version")}
    saved = {"commit": store.commits, "check": check_of(held["format_version"], store.commits)}
    store.replace_file(RECORD, as_json({**versions, **run, **held, **saved}))


def last_run(store: Store) -> dict[str, Any] | None:
    """The last run's command, times and outcome: done, failed, running, or killed before it could say."""
    content = store.folder.read(RECORD)
    if is_spoilt_record(content):
        return None
    try:
        run = msgspec.json.decode(content or b"", type=_LastRun)
    except (msgspec.DecodeError, UnicodeError):
        return None
    if run.outcome == "running" and not store.folder.holder(LOCK):
        run.outcome = "interrupted"
    return msgspec.structs.asdict(run)
