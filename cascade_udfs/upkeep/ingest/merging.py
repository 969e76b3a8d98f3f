"""Pieces are merged, so that a reader of some threads opens few files however many inputs have come.

A merge writes new pieces and commits them in place of the old, so it is as safe against a kill as all else. The old
are checked as they are read, the new are read back, and the commit waits until their rows add up.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, pairwise
from operator import attrgetter

import numpy as np

from cascade_udfs.engine.tasks import bundles
from cascade_udfs.errors import Spoilt
from cascade_udfs.store import holdings, losses, pieces
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Piece
from cascade_udfs.upkeep.ingest.udfs import Merge, Merged, merge_pieces
from cascade_udfs.upkeep.work import Work

MOST_SMALL = 6
MOST_OVERLAPPING = 24  # Pieces that a reader of one thread must look into.
_LEFT_ALONE = 8  # The densest of those, which are likely to be merged already.
_MOST_MERGED = 64  # At a time. Each is read with up to two row groups too many.
_ROUNDS = 8  # 64 to this power is past any archive.


def _width(piece: Piece) -> int:
    return piece.high - piece.low + 1


def _density(piece: Piece) -> float:
    return piece.replies / _width(piece)


def _crowded_groups(stored: list[Piece]) -> Iterator[list[Piece]]:
    """Yield groups of pieces that overlap at a thread where too many do."""
    lows = np.array([piece.low for piece in stored], np.int64)
    highs = np.array([piece.high for piece in stored], np.int64)
    remaining = np.arange(len(stored))
    while len(remaining) > MOST_OVERLAPPING:
        starts = np.sort(lows[remaining])
        begun = np.arange(1, len(remaining) + 1)
        ended = np.searchsorted(np.sort(highs[remaining]), starts)
        overlaps = begun - ended
        if overlaps.max() <= MOST_OVERLAPPING:
            return

        busiest_thread = starts[overlaps.argmax()]
        covers_it = (lows[remaining] <= busiest_thread) & (busiest_thread <= highs[remaining])
        crowd = [stored[place] for place in remaining[covers_it]]
        crowd.sort(key=_density)
        to_merge = crowd[:-_LEFT_ALONE]
        for start in range(0, len(to_merge), _MOST_MERGED):
            yield to_merge[start : start + _MOST_MERGED]
        remaining = remaining[~covers_it]


def _small_groups(stored: list[Piece]) -> list[list[Piece]]:
    """Give groups of small pieces that would each fill one piece, if too many are small."""
    small = [piece for piece in stored if piece.replies < pieces.PIECE_REPLIES // 4]
    if len(small) <= MOST_SMALL:
        return []
    # Like goes with like: tails with tails, and not with a piece that is dense.
    small.sort(key=lambda piece: (-_width(piece), piece.low))
    return bundles(small, attrgetter("replies"), pieces.PIECE_REPLIES)


def _ungrouped(stored: list[Piece], groups: list[list[Piece]]) -> list[Piece]:
    grouped_paths = {piece.file.path for piece in chain.from_iterable(groups)}
    return [piece for piece in stored if piece.file.path not in grouped_paths]


def _groups_to_rewrite(stored: list[Piece], kept_inputs: Numbers) -> list[list[Piece]]:
    """Give the pieces to write again. Each group becomes as few pieces as its size allows."""
    groups = []
    for group in _crowded_groups(stored):
        if len(group) > 1:
            groups.append(group)
    for group in _small_groups(_ungrouped(stored, groups)):
        if len(group) > 1:
            groups.append(group)
    for piece in _ungrouped(stored, groups):
        unneeded_inputs = piece.inputs - kept_inputs
        if unneeded_inputs:
            groups.append([piece])
    return groups


def _plan_merges(group: list[Piece]) -> list[Merge]:
    """Cut a group's threads into ranges that each fill about one piece."""
    total_bytes = 0
    total_replies = 0
    for piece in group:
        total_bytes += piece.file.size or 0
        total_replies += piece.replies
    bytes_per_reply = total_bytes / total_replies
    replies_per_merge = min(pieces.PIECE_REPLIES, int(pieces.PIECE_BYTES / 4 / bytes_per_reply))
    cuts = pieces.cuts_within(pieces.fence_posts(group), 0, pieces.END, replies_per_merge)
    return [Merge(group, low, high) for low, high in pairwise([*cuts, pieces.END])]


def rewrite(
    store: Store, groups: list[list[Piece]], kept_inputs: Numbers, each: Callable[..., Iterable[Merged]]
) -> None:
    """Merge each group, and commit the new pieces in place of the old. `each` is `map`, or an engine's."""
    old_pieces = list(chain.from_iterable(groups))
    merges = []
    for group in groups:
        merges += _plan_merges(group)
    results = list(each(partial(merge_pieces, store.folder, kept_inputs), merges))

    stored = sum(piece.replies for piece in old_pieces)
    found = sum(result.read_back + result.left_out for result in results)
    if found != stored:
        raise Spoilt(
            f"files of {store.folder.name} that should hold {stored:,} rows gave {found:,} when merged, so they stay "
            "as they are. `cascades status --check` gives the remedy"
        )
    for result in results:
        for piece in result.pieces:
            store.pieces[piece.file.path] = piece
    for piece in old_pieces:
        del store.pieces[piece.file.path]
    store.commit()
    store.clear_leftovers()


def tidy_pieces(work: Work) -> None:
    """Delete the rows of inputs that nothing needs, and merge pieces that are small or overlap too much."""
    store = work.store
    kept_inputs = holdings.needed(store)
    losses.check_successors(store, kept_inputs)
    holdings.drop_unneeded(store)
    missing_paths = holdings.missing_pieces(store)
    for _ in range(_ROUNDS):
        present = [piece for path, piece in store.pieces.items() if path not in missing_paths]
        groups = _groups_to_rewrite(present, kept_inputs)
        if not groups:
            return
        work.console.note(f"ingest: merging {sum(map(len, groups)):,} of OUT's internal files")
        rewrite(store, groups, kept_inputs, work.engine.map)
