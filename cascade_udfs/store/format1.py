"""Reading the state of format 1, which release 1.0.0 wrote, as the records of today's format. Nothing is written."""

import struct
import zlib
from posixpath import split
from typing import Any

import msgspec
from msgspec import Struct

from cascade_udfs.store import layout
from cascade_udfs.store.contents import Contents
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.state import Counts, Details, Done, File, Input, LawBatch, Measured, Name, token


class _Source(Input, kw_only=True):
    id: str
    mtime_ns: int
    months: dict[str, int]


class _SourceId(Struct):
    id: str


class _Measured(Struct):
    orphans: str
    sources: list[_SourceId]
    generations: list[str]
    months: dict[str, Counts]


class _Move(Struct):
    table: str


class _State(Struct):
    ids: str
    subreddits: list[str]
    sources: dict[str, _Source]
    skipped: dict[str, _Source]
    measured: _Measured | None
    laws: list[LawBatch]
    steps: dict[str, Done]
    tables: dict[str, list[str]]
    moves: list[_Move]


def _input(source: _Source, stored_as: str) -> Input:
    facts: dict[str, Any] = {name: getattr(source, name) for name in Input.__struct_fields__}
    return msgspec.structs.replace(Input(**facts), stored_as=stored_as)


def _read_inputs(store: Contents, old: _State) -> dict[str, int]:
    state, number_of = store.state, {}
    for number, (name, source) in enumerate(old.sources.items()):
        number_of[source.id] = number
        store.names[name] = Name(input=number, mtime_ns=source.mtime_ns)
        store.inputs[number] = _input(source, state.stored_as)
        store.details[number] = Details(months=source.months)
        store.old_replies[number] = f"{layout.REPLIES}/{source.id}"
        for month, comments in source.months.items():
            state.months[month] = state.months.get(month, 0) + comments
    for name, source in old.skipped.items():
        skipped = {"skipped": _input(source, state.stored_as), "skipped_mtime_ns": source.mtime_ns}
        store.names[name] = msgspec.structs.replace(store.names.get(name, Name()), **skipped)
    state.held = Numbers(number_of.values())
    for each in old.measured.sources if old.measured else ():  # Replaced or forgotten, and still in cascades/.
        number = number_of.setdefault(each.id, len(number_of))
        store.old_replies[number] = f"{layout.REPLIES}/{each.id}"
    state.next_input = len(number_of)
    return number_of


def _read_steps(store: Contents, old: _State, number_of: dict[str, int]) -> None:
    """Give each step the basis that it would have today, if it was up to date then."""
    state = store.state
    state.steps = old.steps
    if "sweep" in state.steps:
        state.steps["sweep"].basis = token([])
    if not old.measured:
        return
    inputs = Numbers(number_of[source.id] for source in old.measured.sources)
    counts = sum(old.measured.months.values(), Counts())
    state.measured = Measured(inputs=inputs, ids=old.ids, orphans=old.measured.orphans, counts=counts)
    state.steps["measure"].basis = token([token(inputs, old.ids)])
    for done in state.steps.values():
        if done.basis == old.measured.generations[-1]:
            done.basis = token([state.steps["measure"].result])


def read_into(store: Contents, content: bytes) -> None:
    """Fill an empty store. A table that a killed run was replacing is left with no files, and so is due."""
    old, state = msgspec.json.decode(content, type=_State), store.state
    state.format_version, state.ids, state.subreddits, state.laws = 1, old.ids, old.subreddits, old.laws
    _read_steps(store, old, _read_inputs(store, old))
    state.tables = sorted(old.tables.keys() - {move.table for move in old.moves})
    store.half_replaced = [move.table for move in old.moves]
    for table in state.tables:
        for name in old.tables[table]:
            store.published[f"{table}/{name}"] = File(f"{table}/{name}")


def breaks_hadoops_checksums(folder: Folder, path: str) -> bool:
    """Say whether a file differs from the `.crc` file that Spark wrote beside it on a local disk, if there is one.

    That holds four letters, a number of bytes, and then the CRC-32 of each stretch of so many.
    """
    parent, name = split(path)
    sums = folder.read(f"{parent}/.{name}.crc") or b""
    if len(sums) < 8 or not sums.startswith(b"crc\0"):
        return False
    stretch = int.from_bytes(sums[4:8]) or 1
    content = memoryview(folder.read(path) or b"")
    found = [zlib.crc32(content[start : start + stretch]) for start in range(0, len(content), stretch)]
    return struct.pack(f">{len(found)}I", *found) != sums[8:]


def listed_rejects(store: Contents, number: int) -> list[tuple[int, str]] | None:
    """The lines of an input that could not be read, each with its reason. None if their list is missing or spoilt."""
    if not store.inputs[number].rejected:
        return []
    try:
        return msgspec.json.decode(
            store.folder.read(f"{store.old_replies[number]}/_rejects.json") or b"", type=list[tuple[int, str]]
        )
    except msgspec.DecodeError:
        return None
