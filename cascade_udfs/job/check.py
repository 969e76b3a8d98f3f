"""Checking every file of an OUT against the size and the checksum that it was written with."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from cascade_udfs.errors import Spoilt, listed
from cascade_udfs.job.plan import STEPS
from cascade_udfs.store import format1, holdings, layout, tables
from cascade_udfs.store.files import has_its_checksum
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import content_of, files_of
from cascade_udfs.store.state import File

_AT_ONCE = 4
_AS_BEFORE = "with the options that run.json gives under `stages`"
_RESTORE = "restore it from a backup"


class Fault(NamedTuple):
    """A file that is not as it should be."""

    file: str
    fault: str  # missing, spoilt or unknown
    remedy: str


def _fault_of(folder: Folder, file: File) -> str | None:
    if not folder.exists(file.path):
        return "missing"
    if file.crc is not None:
        with suppress(Spoilt):  # The file system may have a checksum of its own.
            return None if has_its_checksum(folder, file) else "spoilt"
        return "spoilt"
    return "spoilt" if file.path.endswith(".parquet") and tables.readable_rows(folder, file.path) is None else None


def _faults(folder: Folder, files: list[File]) -> list[tuple[str, str]]:
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        found = pool.map(lambda file: _fault_of(folder, file), files)
        return [(file.path, fault) for file, fault in zip(files, found, strict=True) if fault]


def _and_then(fault: str, action: str) -> str:
    return action if fault == "missing" else f"delete it, and {action}"


def _of_replies(store: Store) -> Iterator[Fault]:
    names = holdings.names_by_input(store)
    for path, fault in _faults(store.folder, [piece.file for piece in store.pieces.values()]):
        held = sorted(names[number][0] for number in store.pieces[path].inputs & store.state.held)
        again = (
            f"give `cascades run` the dumps that had rows in it: {listed(held, 10)}. "
            "If you no longer have one of them, take it out with `cascades forget`"
        )
        remedy = _and_then(fault, again if held else "run `cascades vacuum`, since only `undo` needs it")
        yield Fault(path, fault, f"{_RESTORE}. Or {remedy}")


def _of_old_replies(store: Store) -> Iterator[Fault]:
    for number, names in holdings.names_by_input(store).items():
        path, remedy = store.old_replies[number], f"{_RESTORE}. Or `cascades forget` {names[0]}, and read it again"
        rows = {file: tables.readable_rows(store.folder, file) for file in tables.parquet_files(store.folder, path)}
        yield from (Fault(file, "spoilt", remedy) for file, count in rows.items() if count is None)
        if format1.listed_rejects(store, number) is None:
            yield Fault(f"{path}/_rejects.json", "spoilt", f"{_RESTORE}. Or go on: only the list in rejects/ is lost")
        if None not in rows.values() and sum(filter(None, rows.values())) != store.inputs[number].stored:
            yield Fault(f"{path}/*.parquet", "missing", remedy)


def _of_tables(store: Store) -> Iterator[Fault]:
    moving = {move.table for move in store.state.moves}
    for step in STEPS:
        action = "run `cascades run` again" if step.command == "ingest" else f"run `cascades {step.command}`"
        action += f" {_AS_BEFORE}" * bool(step.settings)
        for table in (table for table in step.tables if table in {*store.state.tables, *store.half_replaced}):
            if table in (*moving, *store.half_replaced):
                yield Fault(table, "half replaced", "run the command that was stopped again")
                continue
            files = files_of(store, table)
            yield from (Fault(path, fault, _and_then(fault, action)) for path, fault in _faults(store.folder, files))
            strangers = sorted(content_of(store.folder, table) - {file.path for file in files})
            yield from (Fault(path, "not ours", "move it out of the table's folder") for path in strangers)


def find_faults(store: Store) -> list[Fault]:
    """Each file that is missing or spoilt, with its remedy. Reads all of OUT, and changes nothing."""
    folder, state = store.folder, store.state
    current = {file.path for files in state.ledgers.values() for file in files}
    faults = [
        Fault(path, fault, _RESTORE if path in current else f"{_RESTORE}. Or run `cascades vacuum`, giving up `undo`")
        for path, fault in _faults(folder, store.manifests())
    ]
    if any(fault.file in current for fault in faults):  # They list the other files.
        return faults
    faults += _of_old_replies(store) if store.is_old else _of_replies(store)
    for path, fault in _faults(folder, [file for shard in store.shards.values() for file in shard.files]):
        faults.append(Fault(path, fault, _and_then(fault, f"run `cascades measure` {_AS_BEFORE}")))
    laws = [file for batch in state.laws for file in batch.files]
    laws += [File(path) for path in tables.parquet_files(folder, layout.LAWS)] if store.is_old else []
    for path, fault in _faults(folder, laws):
        faults.append(Fault(path, fault, _and_then(fault, f"run `cascades fit` {_AS_BEFORE}")))
    return [*faults, *_of_tables(store)]
