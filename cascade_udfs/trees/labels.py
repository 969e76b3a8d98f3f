"""Between ids that are text and the integers that `threads` takes."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.trees.columns import bytes_of, column_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled
from cascade_udfs.trees.threads import POST


def base36(numbers: Iterable[int]) -> list[str]:
    """Ids as Reddit writes them, without a prefix.

    >>> base36([35, 36])
    ['z', '10']
    """
    return [np.base_repr(number, 36).lower() for number in numbers]


@compiled
def _write_base36(numbers: Ints, prefix: Bytes) -> tuple[Bytes, Ints]:
    data, offsets = np.empty(len(numbers) * (len(prefix) + 13), np.uint8), np.zeros(len(numbers) + 1, np.int64)
    end, base = 0, np.uint64(36)
    for row, number in enumerate(numbers):
        for byte in prefix:
            data[end] = byte
            end += 1
        start, rest = end, np.uint64(number)
        while rest or end == start:
            digit = np.int64(rest % base)
            data[end] = digit + (48 if digit < 10 else 87)  # From "0" and from "a".
            rest, end = rest // base, end + 1
        for place in range((end - start) // 2):
            data[start + place], data[end - 1 - place] = data[end - 1 - place], data[start + place]
        offsets[row + 1] = end
    return data[:end], offsets


def base36_column(numbers: Ints, prefix: str = "") -> pa.Array:
    """As `base36`, for millions of ids.

    >>> base36_column(np.array([0, 36]), "t3_").to_pylist()
    ['t3_0', 't3_10']
    """
    data, offsets = _write_base36(np.array(numbers, np.int64), np.array(list(prefix.encode()), np.uint8))
    return column_of(data, offsets, pa.string())


@compiled
def _hash_each(data: Bytes, offsets: Ints) -> Ints:
    hashes = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(hashes)):
        bits = np.uint64(0xCBF29CE484222325)
        for place in range(offsets[row], offsets[row + 1]):
            bits = (bits ^ np.uint64(data[place])) * np.uint64(0x100000001B3)
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        hashes[row] = (bits ^ (bits >> np.uint64(29))) >> np.uint64(1)
    return hashes


def hash_labels(labels: pa.Array) -> Ints:
    """A hash of 63 bits for each label: FNV-1a, mixed. Stored rows are sorted by it, so it may never change."""
    return _hash_each(*bytes_of(labels))


def rank_labels(ids: pa.Array, parents: pa.Array) -> tuple[Ints, Ints]:
    """Number the labels of both arrays in one order. Null becomes POST.

    Shorter labels come first, so that decimal and base-36 ids keep their order as numbers.

    >>> rank_labels(pa.array(["10", "z"]), pa.array(["z", None]))
    (array([1, 0]), array([ 0, -1]))
    """
    labels = pa.concat_arrays([ids.cast(pa.large_string()), parents.cast(pa.large_string())])
    encoded = labels.dictionary_encode()
    distinct = pa.table({"length": pc.binary_length(encoded.dictionary), "label": encoded.dictionary})
    order = pc.sort_indices(distinct, [("length", "ascending"), ("label", "ascending")]).to_numpy()
    ranks = np.full(len(order) + 1, POST, np.int64)
    ranks[order] = np.arange(len(order))
    numbered = ranks[encoded.indices.fill_null(len(order)).to_numpy()]
    return numbered[: len(ids)], numbered[len(ids) :]
