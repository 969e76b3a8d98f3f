"""Merging pieces, so that a reader of some threads opens few files however many inputs have come.

A merge writes new pieces and commits them in place of the old, so it is as safe against a kill as all else.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cascade_udfs.engine.tasks import bundles
from cascade_udfs.store import holdings, pieces
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.state import Piece
from cascade_udfs.upkeep.work import Work

MOST_SMALL = 6
MOST_OVERLAPPING = 24  # Pieces that a reader of one thread must look into.
_LEFT_ALONE = 8  # The densest of those, which are likely to be merged already.
_MOST_MERGED = 64  # At a time. Each is read with up to two row groups too many.
_ROUNDS = 8  # 64 to this power is past any archive.


class _Merge(NamedTuple):
    sources: list[Piece]
    low: int
    high: int


def _merge(folder: Folder, kept: Numbers, merge: _Merge) -> list[Piece]:
    return pieces.write_pieces(folder, pieces.read_runs(folder, merge.sources, kept, merge.low, merge.high))


def _crowded(listed: list[Piece]) -> Iterator[list[Piece]]:
    """Groups of pieces that overlap where too many do."""
    lows, highs = (np.array([getattr(piece, end) for piece in listed], np.int64) for end in ("low", "high"))
    left = np.arange(len(listed))
    while len(left) > MOST_OVERLAPPING:
        starts = np.sort(lows[left])
        depths = np.arange(1, len(left) + 1) - np.searchsorted(np.sort(highs[left]), starts)
        if depths.max() <= MOST_OVERLAPPING:
            return
        thread = starts[depths.argmax()]
        covers = (lows[left] <= thread) & (thread <= highs[left])
        crowd = sorted((listed[place] for place in left[covers]), key=lambda p: p.replies / (p.high - p.low + 1))
        yield from bundles(crowd[:-_LEFT_ALONE], lambda _: 1, _MOST_MERGED)
        left = left[~covers]


def _groups(listed: list[Piece], kept: Numbers) -> list[list[Piece]]:
    """The pieces to write again. Each group becomes as few pieces as its size allows."""
    groups = [group for group in _crowded(listed) if len(group) > 1]
    taken = {piece.file.path for group in groups for piece in group}
    others = [piece for piece in listed if piece.file.path not in taken]
    small = [piece for piece in others if piece.replies < pieces.PIECE_REPLIES // 4]
    if len(small) > MOST_SMALL:
        # Like with like: tails with tails, and not with a piece that is dense.
        small.sort(key=lambda piece: (piece.low - piece.high, piece.low))
        groups += [group for group in bundles(small, lambda piece: piece.replies, pieces.PIECE_REPLIES) if group[1:]]
        taken = {piece.file.path for group in groups for piece in group}
    return groups + [[piece] for piece in listed if piece.inputs - kept and piece.file.path not in taken]


def _merges(group: list[Piece]) -> list[_Merge]:
    bytes_per_reply = sum(piece.file.size or 0 for piece in group) / sum(piece.replies for piece in group)
    replies = min(pieces.PIECE_REPLIES, int(pieces.PIECE_BYTES / 4 / bytes_per_reply))
    cuts = pieces.cuts_within(pieces.fence_posts(group), 0, pieces.END, replies)
    return [_Merge(group, low, high) for low, high in pairwise([*cuts, pieces.END])]


def tidy_pieces(work: Work) -> None:
    """Delete the rows of inputs that nothing needs, and merge pieces that are small or overlap too much."""
    store = work.store
    holdings.drop_unneeded(store)
    kept, missing = holdings.needed(store), holdings.missing_pieces(store)
    for _ in range(_ROUNDS):
        groups = _groups([piece for path, piece in store.pieces.items() if path not in missing], kept)
        if not groups:
            return
        work.console.note(f"ingest: merging {sum(map(len, groups)):,} of OUT's internal files")
        merges = [merge for group in groups for merge in _merges(group)]
        for written in work.engine.map(partial(_merge, work.folder, kept), merges):
            store.pieces.update({piece.file.path: piece for piece in written})
        for piece in (piece for group in groups for piece in group):
            del store.pieces[piece.file.path]
        store.commit()
        store.clear_leftovers()
