"""LABELS: a table that gives threads, or whole subreddits, a group."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage, Unfit, counted, listed
from cascade_udfs.readers.cells import ids
from cascade_udfs.readers.cells.names import TIERS, folded
from cascade_udfs.readers.cells.raw import decoded
from cascade_udfs.readers.cells.urls import part_of, read_urls
from cascade_udfs.readers.formats.source import Wanted
from cascade_udfs.readers.formats.table import Table, as_raw
from cascade_udfs.readers.options import MAX_GROUPS, MAX_LABEL_BYTES, MAX_LABELS, ReadOptions
from cascade_udfs.readers.read import tables_in
from cascade_udfs.readers.sources.files import InputFile
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.labels import base36, hash_labels

# The column that names what is labelled is of the first tier that the table has.
_SURELY_THREADS = TIERS["link_id"]
_PERHAPS_THREADS = [{"permalink"}, {"id"}, {"url", "threadurl", "posturl", "thread", "link", "post", "name"}]
_THREAD_ID = re.compile(r"(?i)(t3_)?[0-9a-z]{4,}")
_HEADER = "a header that names `group`, and `link_id` or `subreddit`"


class Labels(NamedTuple):
    """Each thread or subreddit once, in order of key."""

    by: str  # link_id or subreddit.
    keys: Ints  # A Reddit id as a number, or the hash of an opaque id or of a subreddit's name in lower case.
    groups: Ints  # Places in `names`.
    lines: Ints
    names: list[str]  # Sorted.
    clusters: Ints | None  # The hash of each cluster's name, or -1 for none. None if no label has a cluster.


def keys_of(column: pa.Array, by: str, ids_are: str) -> Ints:
    """The key of each id or name, as `cascades/` writes them. -1 for none."""
    if by == "link_id" and ids_are == "reddit":
        found = ids.parse_reddit_ids(column)
        return np.where(np.isin(found.kind, (ids.BARE, ids.POST)), found.value, -1)
    if by == "subreddit":
        column = pc.utf8_normalize(pc.utf8_lower(column), "NFD")  # An accent can be written in two ways.
    return np.where(pc.binary_length(column).fill_null(0).to_numpy() > 0, hash_labels(column), -1)


def _is_header(cells: Sequence[str]) -> bool:
    keys = set(map(folded, cells))
    return "group" in keys and any(keys & tier for tier in (*_SURELY_THREADS, *_PERHAPS_THREADS, *TIERS["subreddit"]))


def _names_threads(table: Table, place: int) -> bool:
    """Not, for example, row numbers or subreddits' URLs."""
    cells, is_id = [cell.strip() for cell in table.sample(place) if cell.strip()], folded(table.names[place]) == "id"
    fit = [
        cell for cell in cells if part_of(cell, "link_id") or (_THREAD_ID.fullmatch(cell) and (is_id or "_" in cell))
    ]
    return len(fit) > len(cells) / 2


def _called(table: Table, tier: Collection[str]) -> list[int]:
    return [place for place, name in enumerate(table.names) if folded(name) in tier]


def _labelled_columns(table: Table) -> tuple[str, list[int]]:
    """Give what is labelled, and the places of the columns with the best name for it."""
    for tier in _SURELY_THREADS:
        if places := _called(table, tier):
            return "link_id", places
    for vague_names in _PERHAPS_THREADS:
        for place in _called(table, vague_names):
            if _names_threads(table, place):
                return "link_id", [place]
    for subreddit_names in TIERS["subreddit"]:
        if places := _called(table, subreddit_names):
            return "subreddit", places
    return "", []


def _places(table: Table) -> tuple[str, list[int]]:
    """What is labelled, and the places of its column and of the group's."""
    by, places = _labelled_columns(table)
    groups = _called(table, {"group"})
    for name, found in (("group", groups), ("link_id or subreddit", places)):
        if len(found) != 1:
            raise Unfit(
                f"has {'more than one' if found else 'no'} column named {name}. It has "
                f"{listed(list(map(repr, table.names)), 12)}. Rename the one that is meant"
            )
    return by, [places[0], *groups]


def _text(column: pa.Array, tally: Tally, name: str = "group") -> pa.Array:
    if pa.types.is_boolean(column.type) or pa.types.is_floating(column.type) or pa.types.is_temporal(column.type):
        column = column.cast(pa.string())
    return pc.utf8_trim(decoded(as_raw(column, name), tally), ids.PADDING).fill_null("")


def _cluster_place(table: Table) -> list[int]:
    """Give the place of the column `cluster`, if there is one."""
    places = [place for place, name in enumerate(table.names) if folded(name) == "cluster"]
    if len(places) > 1:
        raise Damage("has more than one column named cluster. Rename all but the one that is meant")
    return places


def _cluster_keys(column: pa.Array, tally: Tally) -> Ints:
    names = _text(column, tally, "cluster").dictionary_encode()
    normal = pa.array([unicodedata.normalize("NFKC", name) for name in names.dictionary.to_pylist()], pa.string())
    return keys_of(normal, "cluster", "")[names.indices.to_numpy()]


def _tidy_keys(column: pa.Array, by: str, ids_are: str, tally: Tally) -> pa.Array:
    column = _text(pa.array(as_raw(column, by)), tally)
    if by == "link_id" and ids_are == "opaque":
        return column
    is_rounded = pc.match_substring_regex(column, r"^\d+E\d+$|^\d\d?-[A-Z][a-z]{2}$")
    column = pc.coalesce(read_urls(column, by).cast(pa.string()), column)
    return column if by == "subreddit" else pc.if_else(is_rounded, "?", pc.ascii_lower(column))


def _rows(
    file: InputFile, options: ReadOptions, tally: Tally, numbers: dict[str, int], with_clusters: bool
) -> Iterator[tuple[str, Ints]]:
    """Give each batch's kind of key, and an array of its keys, groups' numbers, lines and clusters."""
    wanted = Wanted(_HEADER, _is_header, lambda table: bool(_places(table)))
    with closing(tables_in(file, wanted, options, tally)) as tables:
        for table in tables:
            by, places = _places(table)
            if folded(table.names[places[0]]) != folded(by):
                tally.note(f"its column {table.names[places[0]]!r} was used for {by}")
            if with_clusters:
                places += _cluster_place(table)
            for (written, group, *cluster), lines, overlong in table.read(places):
                group, written = _text(group, tally), _tidy_keys(written, by, options.ids, tally)
                keys, is_labelled = keys_of(written, by, options.ids), pc.binary_length(group).to_numpy() > 0
                tally.filtered += int((~is_labelled).sum())
                faults = {
                    f"the {by} cannot be read": keys < 0,
                    "the group's name is too long": pc.binary_length(group).to_numpy() > MAX_LABEL_BYTES,
                    "too many cells": np.zeros(len(keys), np.bool_) | (False if np.all(overlong) else overlong),
                }
                for reason, bad in faults.items():
                    if (bad := bad & is_labelled).any():
                        tally.reject(lines[bad], reason)
                        is_labelled &= ~bad
                encoded = group.filter(is_labelled).dictionary_encode()
                # An accent can be written in two ways that look the same.
                names = [unicodedata.normalize("NFC", name) for name in encoded.dictionary.to_pylist()]
                own = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
                tally.comments += len(encoded)
                check_groups(len(numbers))
                if tally.comments > MAX_LABELS:
                    raise Damage(f"has more labels than the limit of {MAX_LABELS:,}. Label a sample of the threads")
                clusters = np.full(len(keys), -1)
                if cluster:
                    clusters = _cluster_keys(cluster[0], tally)
                groups = own[encoded.indices.to_numpy()]
                yield by, np.array([keys[is_labelled], groups, lines[is_labelled], clusters[is_labelled]])


def check_groups(count: int) -> None:
    """Every pair of groups is compared, so their number is limited."""
    if count > MAX_GROUPS:
        raise Damage(f"has more groups than the limit of {MAX_GROUPS}. Check the column, or join the small groups")


def read_labels(
    file: InputFile, options: ReadOptions, warn: Callable[[str], None], with_clusters: bool = True
) -> Labels:
    """Raises Damage for a table that cannot be used. Rows that cannot are told of."""
    tally, numbers = Tally(), dict[str, int]()
    batches = list(_rows(file, options, tally, numbers, with_clusters))
    rejected = "".join(
        f"; {counted(tally.rejected.total(), 'row')} cannot be used, first on line {line:,}: {why}"
        for line, why in tally.rejects[:1]
    )
    if not numbers:
        raise Damage(f"has no row with both a group and a thread or a subreddit{rejected}")
    if len({by for by, _ in batches}) > 1:
        raise Damage("labels threads in one table and subreddits in another. Choose one with --table NAME")
    by, names = batches[0][0], sorted(numbers)
    rows = np.hstack([rows for _, rows in batches])
    keys, groups, lines, clusters = rows[:, np.argsort(rows[0], kind="stable")]
    groups, is_repeat = np.argsort([numbers[name] for name in names])[groups], np.diff(keys, prepend=-1) == 0
    for row in np.flatnonzero(is_repeat & (groups != np.roll(groups, 1)))[:1]:
        is_number = by == "link_id" and options.ids == "reddit"
        what = f"the thread t3_{base36([keys[row]])[0]}" if is_number else f"one {'thread' if by == 'link_id' else by}"
        raise Damage(
            f"gives {what} two labels: {names[groups[row - 1]]!r} on line {lines[row - 1]:,} and "
            f"{names[groups[row]]!r} on line {lines[row]:,}. Keep one of them"
        )
    for row in np.flatnonzero(is_repeat & (clusters != np.roll(clusters, 1)))[:1]:
        raise Damage(
            f"puts one {'thread' if by == 'link_id' else by} in two clusters, on lines {lines[row - 1]:,} and "
            f"{lines[row]:,}. Keep one of them, or pass over the column `cluster` with --cluster"
        )
    alike = [name for name in names if sum(name.casefold() == other.casefold() for other in names) > 1]
    for note in (*tally.notes, rejected[2:]):
        if note:
            warn(note)
    if alike:
        warn(f"has groups that differ only in letter case, and count apart: {listed(list(map(repr, alike)), 6)}")
    labels = Labels(by, keys[~is_repeat], groups[~is_repeat], lines[~is_repeat], names, None)
    if (clusters >= 0).any():
        return labels._replace(clusters=clusters[~is_repeat])
    return labels
