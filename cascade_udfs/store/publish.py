"""Putting a table's new files in place, so that a reader never finds old and new rows together.

The moves are committed with the state before any is made. Each can be made again from wherever it stopped,
so the next run finishes what a killed one began. A file that stays in its table is never copied.
"""

from collections.abc import Iterable, Mapping
from posixpath import basename, dirname

from msgspec.structs import replace

from cascade_udfs.errors import CascadesError
from cascade_udfs.store.files import absent
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import STAGING, new_path
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import File, Move

_LITTER = (".DS_Store", "Thumbs.db", "_SUCCESS")


def is_litter(name: str) -> bool:
    """Whether a file is one of those that desktops and Hadoop leave everywhere."""
    return name in _LITTER or (name.startswith(".") and name.endswith(".crc"))


def content_of(folder: Folder, path: str) -> set[str]:
    """The files below a folder, but for litter."""
    return {file for file in folder.walk(path) if not is_litter(basename(file))}


def files_of(store: Store, table: str) -> list[File]:
    """The files that a table should have, in order of name."""
    return [store.published[path] for path in sorted(store.published) if path.startswith(f"{table}/")]


def _refuse_strangers(folder: Folder, table: str, strangers: Iterable[str]) -> None:
    is_a_file = folder.entries("").get(table) is False
    for path in [table] if is_a_file else sorted(strangers):
        raise CascadesError(
            f"{folder.name}/{path} was not written by cascades, and would be lost when {table}/ is replaced. "
            "Move it elsewhere"
        )


def missing_files(store: Store, table: str) -> set[str]:
    """Those of a table's files that are not there with their sizes. Refuses a table that has a stranger's."""
    sizes = store.folder.sizes(table)
    strangers = [path for path in sizes if path not in store.published and not is_litter(basename(path))]
    _refuse_strangers(store.folder, table, strangers)
    return absent(sizes, files_of(store, table))


def is_intact(store: Store, table: str) -> bool:
    """Whether a table was published and still has all its files."""
    return not missing_files(store, table) and table in store.state.tables


def _move_each_file(folder: Folder, move: Move, wanted: list[str]) -> None:
    """Old files go before new ones come. Where a folder can be renamed, all this happens out of sight."""
    aside = move.aside
    place = aside if folder.renames_folders else move.table
    if place == aside and folder.exists(move.table) and not folder.exists(aside):
        folder.rename(move.table, aside)

    def at_place(path: str) -> str:
        return place + path.removeprefix(move.table)

    emptied = {dirname(path) for path in move.dropped} - {move.table, *map(dirname, wanted)}
    for path in (*move.dropped, *emptied):
        folder.delete(at_place(path))
    for path, source in move.incoming.items():
        if folder.exists(source):
            folder.rename(source, at_place(path))
    if place == aside and folder.exists(aside):
        folder.rename(aside, move.table)


def _finish(store: Store, move: Move) -> None:
    folder, wanted = store.folder, [file.path for file in files_of(store, move.table)]
    _refuse_strangers(folder, move.table, content_of(folder, move.table) - {*wanted, *move.dropped})
    sources = {path.removeprefix(f"{move.table}/"): move.incoming.get(path, path) for path in wanted}
    if not folder.swap_in(move.table, sources, new_path(STAGING)):
        _move_each_file(folder, move, wanted)


def finish_moves(store: Store) -> None:
    """Put in place every table that has been committed."""
    if store.state.moves:
        for move in store.state.moves:
            _finish(store, move)
        store.state.moves = []
        store.commit()


def publish(store: Store, tables: Mapping[str, Mapping[str, File]]) -> None:
    """Commit the store together with new versions of these tables, and put them in place.

    A version gives every file of the table, by its path there. A file that is at that path already stays.
    """
    state = store.state
    for table, files in tables.items():
        missing_files(store, table)
        dropped = [file.path for file in files_of(store, table) if file.path not in files]
        incoming = {path: file.path for path, file in files.items() if file.path != path}
        for path in dropped:
            del store.published[path]
        for path in incoming:
            store.published[path] = replace(files[path], path=path)
        if dropped or incoming:
            state.moves.append(Move(table=table, incoming=incoming, dropped=dropped, aside=new_path(STAGING)))
    state.tables = sorted({*state.tables, *tables})
    store.commit()
    finish_moves(store)
