"""An OUT that was copied over an earlier copy of itself, as `cp -au` does, has the files of both."""

from posixpath import basename, dirname

from cascade_udfs.errors import Spoilt
from cascade_udfs.store import holdings, layout
from cascade_udfs.store.losses import is_placeholder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import content_of


def earlier_table_files(store: Store) -> list[str]:
    """Give the files in the tables' folders that have names of our making, and are no longer part of a table."""
    if store.is_old or store.state.moves:
        return []
    paths = []
    for table in store.state.tables:
        for path in content_of(store.folder, table):
            if path not in store.published and layout.is_part_name(basename(path)):
                paths.append(path)
    return sorted(paths)


def clear_earlier_table_files(store: Store) -> int:
    """Delete those files and the folders that they leave empty, and give their number."""
    paths = earlier_table_files(store)
    for path in paths:
        store.folder.delete(path)
    for parent in {dirname(path) for path in paths}:
        if not content_of(store.folder, parent):
            store.folder.delete(parent)
    return len(paths)


def refuse_unfinished_copy(store: Store) -> None:
    """Refuse to clear an earlier state's files while a piece of the newest, which may replace them, is not there."""
    earlier = store.earlier_states()
    if not earlier or store.is_old:
        return
    for path in sorted(holdings.missing_pieces(store)):
        if not is_placeholder(store.pieces[path]):
            raise Spoilt(
                f"{store.folder.name} looks like a copy that was not finished: it has an earlier state, and lacks "
                f"{path}. Copy it again. Or, to give up the earlier state's files, delete {', '.join(earlier)}"
            )
