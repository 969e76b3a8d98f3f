"""Replies in packed form. A *run* is some rows of one thread that name the same subreddit, as one string of bytes.

Sorting, merging and searching then handle one value for each run, not five for each reply, and a reply is
unpacked only when its thread is measured. docs/architecture.md defines the bytes, which stores keep for good.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.trees.authors import UNKNOWN, hash_authors
from cascade_udfs.trees.columns import bytes_of, column_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled, compiled_loop
from cascade_udfs.trees.labels import hash_labels
from cascade_udfs.trees.packed_authors import pack_authors, unpack_authors
from cascade_udfs.trees.threads import NO_TIME, POST

_ANSWERS_POST, _PARENT_FOLLOWS = 0, 1  # Any other code of a parent is 1 + its distance below the reply's id.
_HASH_OF_NOTHING = 0x7392D9B9BA35D66D  # `hash_labels` of the empty text.
_LONGEST_ROW = 34  # Bytes, with those that `_put` may write past its end.


class Packed(NamedTuple):
    """The runs of some rows, and hashes of the rows that do not depend on their order."""

    runs: pa.Table  # thread, link_id, subreddit, rows, packed, labels, authors. Reddit's ids need no link_id or labels.
    checksum: int  # Of every value of every row, but for its author.
    identities: Ints  # For each row, a hash of its thread and its id.
    authored: int  # The number of rows with a known author.
    author_checksum: int  # Of who wrote which row. Those of several batches add up, modulo 2**64.


class Unpacked(NamedTuple):
    """One value for each row of some runs. A null id or parent is POST, and a null time is NO_TIME."""

    ids: Ints | pa.Array  # Opaque ids are text, with nulls.
    parents: Ints | pa.Array
    times: Ints
    authors: Ints  # As `hash_authors` gives them.


@compiled_loop
def _mix(one: int, other: int) -> int:
    bits = (np.uint64(one) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(other)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(bits ^ (bits >> np.uint64(29)))  # type: ignore[return-value]


@compiled
def _find_runs(threads: Ints, codes: Ints) -> tuple[Ints, Ints, Ints]:
    """Each row's run; and each run's first row, and its count of rows. Rows share a run if both their keys agree."""
    mask = (2 << int(np.log2(len(threads)) + 0.5)) - 1
    slots, runs, count = np.full(mask + 1, -1, np.int32), np.empty((len(threads), 4), np.int64), 0
    run_of = np.empty(len(threads), np.int64)
    for row in range(len(threads)):
        thread, code = threads[row], codes[row]
        slot = thread & mask  # Threads that are open at one time have close ids, so their slots stay in the cache.
        run = slots[slot]
        while run >= 0 and (runs[run, 0] != thread or runs[run, 1] != code):
            slot = (slot + (_mix(thread, code) | 1)) & mask
            run = slots[slot]
        if run < 0:
            run = slots[slot] = count
            runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3] = thread, code, row, 0
            count += 1
        runs[run, 3] += 1
        run_of[row] = run
    return run_of, runs[:count, 2].copy(), runs[:count, 3].copy()


@compiled
def _in_order_of_runs(run_of: Ints, starts: Ints, ids: Ints, parents: Ints, times: Ints) -> Ints:
    """For each row, run after run: its id, its parent, its time and its place."""
    rows, places = np.empty((len(run_of), 4), np.int64), starts.copy()
    for row, run in enumerate(run_of):
        place = places[run]
        rows[place, 0], rows[place, 1], rows[place, 2], rows[place, 3] = ids[row], parents[row], times[row], row
        places[run] = place + 1
    return rows


@compiled_loop
def _put(data: Bytes, end: int, value: np.uint64) -> int:
    """Write seven bits a byte. The usual lengths take no branch, which would be guessed wrong half of the time."""
    while value >> np.uint64(28):
        data[end] = value | np.uint64(128)
        value, end = value >> np.uint64(7), end + 1
    length = 1
    for place in range(4):
        goes_on = value >> np.uint64(7) != 0
        data[np.uint64(end + place)] = (value & np.uint64(127)) | np.uint64(128 * goes_on)
        value, length = value >> np.uint64(7), length + goes_on
    return end + length


@compiled_loop
def _get(data: Bytes, place: int) -> tuple[np.uint64, int]:
    value, shift = np.uint64(data[place] & 127), np.uint64(7)
    while data[place] >= 128:
        place += 1
        value, shift = value | np.uint64(data[place] & 127) << shift, shift + np.uint64(7)
    return value, place + 1


@compiled_loop
def _step(before: int, after: int) -> np.uint64:
    """The difference, wrapped to 64 bits, with its sign in the lowest bit."""
    difference = np.uint64(after) - np.uint64(before)
    return (difference << np.uint64(1)) ^ np.uint64(np.int64(difference) >> 63)


@compiled_loop
def _after_step(before: int, step: np.uint64) -> int:
    difference = (step >> np.uint64(1)) ^ (np.uint64(0) - (step & np.uint64(1)))
    return np.int64(np.uint64(before) + difference)  # type: ignore[return-value]


@compiled
def _encode(rows: Ints, starts: Ints, data: Bytes) -> Ints:
    offsets, end = np.zeros(len(starts), np.int64), 0
    for run in range(len(starts) - 1):
        last_id = last_time = 0
        for row in range(starts[run], starts[run + 1]):
            own, parent, time = rows[row, 0], rows[row, 1], rows[row, 2]
            end = _put(data, end, _step(last_id, own))
            if (parent == POST) | ((parent >= 0) & (parent < own)):
                end = _put(data, end, (np.uint64(own) - np.uint64(parent) + np.uint64(1)) * np.uint64(parent != POST))
            else:
                end = _put(data, _put(data, end, np.uint64(_PARENT_FOLLOWS)), _step(0, parent))
            end = _put(data, end, _step(last_time, time))
            last_id, last_time = own, time
        offsets[run + 1] = end
    return offsets


@compiled
def _decode(data: Bytes, offsets: Ints, counts: Ints, ids: Ints, parents: Ints, times: Ints) -> bool:
    """Returns whether each run's bytes held just its count of rows. `data` must end in _LONGEST_ROW zeros."""
    row = 0
    for run, count in enumerate(counts):
        place, own, time = offsets[run], 0, 0
        for _ in range(count):
            if place >= offsets[run + 1]:
                return False
            step, place = _get(data, place)
            own = ids[row] = _after_step(own, step)
            code, place = _get(data, place)
            if code == np.uint64(_PARENT_FOLLOWS):
                step, place = _get(data, place)
                parents[row] = _after_step(0, step)
            else:
                parents[row] = POST if code == np.uint64(_ANSWERS_POST) else own - np.int64(code - np.uint64(1))
            step, place = _get(data, place)
            time = _after_step(time, step)
            times[row] = time if time >= 0 else NO_TIME
            row += 1
        if place != offsets[run + 1]:
            return False
    return True


@compiled
def _hash_rows(threads: Ints, texts: Ints, ids: Ints, parents: Ints, times: Ints) -> tuple[Ints, np.uint64]:
    identities, checksum = np.empty(len(ids), np.int64), np.uint64(0)
    for row in range(len(ids)):
        identities[row] = _mix(_mix(threads[row], ids[row]), 0)
        checksum += np.uint64(_mix(_mix(_mix(_mix(identities[row], parents[row]), times[row]), texts[row]), 0))
    return identities, checksum


@compiled
def _hash_authorship(identities: Ints, authors: Ints) -> np.uint64:
    checksum = np.uint64(0)
    for row in range(len(authors)):
        if authors[row] != UNKNOWN:
            checksum += np.uint64(_mix(_mix(identities[row], authors[row]), 0))
    return checksum


def _integers(column: pa.Array) -> Ints:
    return np.require((column.fill_null(POST) if column.null_count else column).to_numpy(), np.int64, "W")


def _coded(column: pa.Array) -> tuple[Ints, Ints]:
    """For each text, a number that no other text has, and its hash. Null hashes as the empty text does."""
    encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    codes = _integers(encoded.indices)
    return codes, np.append(hash_labels(encoded.dictionary), _HASH_OF_NOTHING)[codes]


def pack(rows: pa.RecordBatch) -> Packed:
    """The runs of one or more rows of link_id, id, parent_id, created_utc and subreddit, in no order of threads.

    The rows may also have an author. Ids are all integers or all text. Of text ids, `packed` holds the
    lengths and `labels` the bytes.
    """
    link, own, parent, subreddit = (rows[name] for name in ("link_id", "id", "parent_id", "subreddit"))
    is_opaque = pa.types.is_string(link.type)
    codes, subreddit_hashes = _coded(subreddit)
    if is_opaque:
        link_codes, threads = _coded(link)
        codes += link_codes << 32
    else:
        threads = _integers(link)
    run_of, firsts, counts = _find_runs(threads, codes)
    starts, times = np.append(0, np.cumsum(counts)), _integers(rows["created_utc"])
    ids, parents = (_integers(pc.binary_length(column) if is_opaque else column) for column in (own, parent))
    in_order = _in_order_of_runs(run_of, starts, ids, parents, times)
    data = np.empty(len(rows) * _LONGEST_ROW, np.uint8)
    offsets = _encode(in_order, starts, data)

    links, labels = pa.nulls(len(firsts), pa.string()), pa.nulls(len(firsts), pa.binary())
    if is_opaque:
        pairs = pc.binary_join_element_wise(own, parent, "", null_handling="replace")
        label_data, label_offsets = bytes_of(pairs.take(in_order[:, 3]))
        links, labels = link.take(firsts), column_of(label_data, label_offsets[starts], pa.binary())
        ids, parents = hash_labels(own), hash_labels(parent)
    identities, checksum = _hash_rows(threads, subreddit_hashes, ids, parents, times)

    packed_authors = pa.nulls(len(firsts), pa.binary())
    authored = author_checksum = 0
    if "author" in rows.schema.names and rows["author"].null_count < len(rows):
        authors = hash_authors(rows["author"], threads)
        packed_authors = pack_authors(authors[in_order[:, 3]], starts)
        authored = int(np.count_nonzero(authors != UNKNOWN))
        author_checksum = int(_hash_authorship(identities, authors))

    runs = {
        "thread": threads[firsts],
        "link_id": links,
        "subreddit": subreddit.take(firsts).cast(pa.string()),
        "rows": counts,
        "packed": column_of(data[: offsets[-1]].copy(), offsets, pa.binary()),
        "labels": labels,
        "authors": packed_authors,
    }
    return Packed(pa.table(runs), int(checksum), identities, authored, author_checksum)


def unpack(runs: pa.RecordBatch) -> Unpacked:
    """The rows of the runs, in their order. Raises ValueError if their bytes are not what `pack` writes."""
    counts = _integers(runs["rows"])
    ids, parents, times = np.empty((3, counts.sum()), np.int64)
    data, offsets = bytes_of(runs["packed"])
    if not _decode(np.append(data, np.zeros(_LONGEST_ROW, np.uint8)), offsets, counts, ids, parents, times):
        raise ValueError("packed replies do not match their count")
    authors = unpack_authors(runs["authors"], counts)
    if runs["labels"].null_count == len(runs):
        return Unpacked(ids, parents, times, authors)
    data, offsets = bytes_of(runs["labels"])
    lengths = np.maximum(np.column_stack([ids, parents]).ravel(), 0)
    labels = column_of(data, offsets[0] + np.append(0, np.cumsum(lengths)), pa.string())
    labels.validate(full=True)
    places = 2 * np.arange(len(ids))
    own, parent = pa.array(places, mask=ids == POST), pa.array(places + 1, mask=parents == POST)
    return Unpacked(labels.take(own), labels.take(parent), times, authors)
