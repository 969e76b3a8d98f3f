"""Room that is set aside while there are rows for `vacuum` to delete, so that it can work on a full disk."""

import os
from contextlib import suppress

from cascade_udfs.errors import Unreachable
from cascade_udfs.store.layout import RECORD, RESERVE
from cascade_udfs.store.out import Store

_FILE = f"{RESERVE}/room"
_MARGIN_BYTES = 256 << 10  # For the state and the file system's rounding.
_MANIFEST_COPIES = 4  # Each is written again with its spare, in two commits.


def room_for_vacuum(store: Store) -> int:
    """Give the bytes that `vacuum` must write before it frees any: its records, and the largest piece it rewrites."""
    held = store.state.held
    largest_piece = 0
    for piece in store.pieces.values():
        if piece.inputs & held and piece.inputs - held:
            largest_piece = max(largest_piece, piece.file.size or 0)
    manifest_bytes = sum(file.size or 0 for file in store.manifests())
    record_bytes = len(store.folder.read(RECORD) or b"")
    return largest_piece + _MANIFEST_COPIES * manifest_bytes + record_bytes + _MARGIN_BYTES


def _reserved_bytes(store: Store) -> int:
    return store.folder.sizes(RESERVE).get(_FILE, 0)


def release(store: Store) -> int:
    """Free the room, and give its bytes."""
    reserved = _reserved_bytes(store)
    if reserved:
        store.folder.delete(RESERVE)
    return reserved


def keep(store: Store) -> None:
    """Set the room aside if it is needed and the disk has it, and free it if it is not needed."""
    has_unheld_rows = any(piece.inputs - store.state.held for piece in store.pieces.values())
    if not has_unheld_rows or not store.folder.renames_folders:  # An object store is never full.
        release(store)
        return
    wanted = room_for_vacuum(store)
    if _reserved_bytes(store) < wanted - _MARGIN_BYTES // 2:
        # Part of it is better than none. The bytes are random, since some file systems compress.
        with suppress(OSError, Unreachable):
            store.folder.write(_FILE, os.urandom(wanted))
