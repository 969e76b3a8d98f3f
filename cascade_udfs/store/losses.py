"""Whether the pieces hold as many rows of each input as were read from it, and what is done if they do not."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from cascade_udfs.errors import Spoilt, listed
from cascade_udfs.store import holdings, layout, pieces
from cascade_udfs.store.files import fault_of
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import File, Piece

_AT_ONCE = 4


def _rows_by_input(store: Store, piece: Piece) -> Counter[int]:
    if len(piece.inputs) == 1:
        return Counter(dict.fromkeys(piece.inputs, piece.replies))
    return pieces.count_rows(store.folder, piece)


def _totals_agree(store: Store) -> bool:
    """Compare the sum over all inputs. Only a piece that also has rows of an input with no record is opened."""
    recorded = Numbers(store.inputs)
    found = 0
    for piece in store.pieces.values():
        if not piece.inputs - recorded:
            found += piece.replies
        elif piece.inputs & recorded:
            try:
                rows = pieces.count_rows(store.folder, piece)
            except Spoilt:
                return False
            found += sum(rows[number] for number in piece.inputs & recorded)
    return found == sum(known.stored for known in store.inputs.values())


def shortfalls(store: Store) -> dict[int, int]:
    """Give the number of rows that are in no piece, for each input that has such rows."""
    if _totals_agree(store):
        return {}
    found: Counter[int] = Counter()
    uncounted = Numbers()
    for piece in store.pieces.values():
        try:
            found.update(_rows_by_input(store, piece))
        except Spoilt:  # That is a fault of its own.
            uncounted |= piece.inputs
    lacking = {}
    for number, known in store.inputs.items():
        if number not in uncounted and found[number] < known.stored:
            lacking[number] = known.stored - found[number]
    return lacking


def mark_as_lost(store: Store, number: int, rows: int) -> None:
    """Give an input a *placeholder*: a piece of no bytes that is not there, and so shows as any other loss does."""
    path = layout.new_path(layout.REPLIES, ".parquet")
    store.pieces[path] = Piece(File(path, size=0, crc=0), Numbers([number]), rows, fences=[0] * pieces.FENCES)


def mark_shortfalls(store: Store) -> None:
    """Give a placeholder to each input that has rows in no piece."""
    for number, rows in shortfalls(store).items():
        mark_as_lost(store, number, rows)


def is_placeholder(piece: Piece) -> bool:
    """Say whether a piece only stands for rows that are lost."""
    return piece.file.size == 0


def first_names(store: Store, numbers: Numbers) -> list[str]:
    """Give a name for each of these inputs that is held."""
    held = numbers & store.state.held
    if not held:
        return []
    names = holdings.names_by_input(store)
    return sorted(names[number][0] for number in held)


def lost_rows_message(store: Store) -> str | None:
    """Say which of the inputs that are held have lost rows, if any have."""
    names = first_names(store, holdings.lost_inputs(store))
    if not names:
        return None
    return (
        f"stored rows of {listed(names)} have been lost. The tables are as they were. Give `cascades run` those "
        "dumps again, or `cascades forget` them; `cascades status --check` names the files to restore from a backup"
    )


def refuse_lost_rows(store: Store) -> None:
    """Raise Spoilt if an input that is held has lost rows."""
    message = lost_rows_message(store)
    if message:
        raise Spoilt(message)


def _successors(store: Store, going: Numbers) -> Numbers:
    """Give the held inputs that may have replaced these: those with comments of the same months or none."""
    months: set[str] = set()
    for number in going:
        months.update(store.details[number].months)
    successors = []
    for number in store.state.held:
        own_months = store.details[number].months
        if months & own_months.keys() or not own_months:
            successors.append(number)
    return Numbers(successors)


def check_successors(store: Store, kept: Numbers) -> None:
    """Before all other inputs than these are deleted, refuse unless what replaced them is as it was written."""
    going = Numbers(store.inputs) - kept
    if not going:
        return
    successors = _successors(store, going)
    files = [piece.file for piece in store.pieces.values() if piece.inputs & successors]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        faults = list(pool.map(partial(fault_of, store.folder), files))
    for file, fault in zip(files, faults, strict=True):
        if fault:
            raise Spoilt(
                f"{store.folder.name}/{file.path} is {fault}, so the inputs that `undo` keeps may be the only "
                "copy of its rows, and they stay. `cascades status --check` gives the remedy"
            )
