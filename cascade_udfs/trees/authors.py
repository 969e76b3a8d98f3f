"""Users' names to hashes that tell people apart within one thread. Stores keep the hashes, so none may ever change.

A name is folded and reduced to a *key* of 64 bits, which is never stored. The key is then hashed with the thread.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled, compiled_loop
from cascade_udfs.trees.view import FOLDED_LETTERS, UNKNOWN_NAMES, fold_letter

UNKNOWN = 0  # As a key and as a hash. Every other hash is above it.
# In 25 billion comments, some 10**13 pairs of authors share a thread if each meets 1,000 others. 0.03 would collide.
HASH_BITS = 48

_SPACE, _SLASH, _U = b" /u"
_RAW_BYTE = 0x110000  # Past every code point.


@cache
def _folded_letters() -> Ints:
    return np.array([ord(fold_letter(chr(code))) for code in range(FOLDED_LETTERS)], np.int64)


@compiled_loop
def _without_padding(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Give the bounds of a name without the blanks around it, and without `u/` or `/u/`."""
    while start < end and data[start] <= _SPACE:
        start += 1
    while start < end and data[end - 1] <= _SPACE:
        end -= 1
    prefix = start
    if start < end and data[start] == _SLASH:
        prefix += 1
    if prefix + 1 < end and data[prefix + 1] == _SLASH and data[prefix] | 32 == _U:
        start = prefix + 2
    return start, end


@compiled_loop
def _wide_letter(data: Bytes, place: int, end: int, letters: Ints) -> tuple[int, int]:
    """Give the folded letter that starts with a byte past ASCII, and its length. Any other byte stands for itself."""
    lead = np.int64(data[place])
    if 0xC2 <= lead < 0xE0 and place + 1 < end and data[place + 1] >> 6 == 2:
        return letters[(lead & 31) << 6 | data[place + 1] & 63], 2
    if 0xE0 <= lead <= 0xE1 and place + 2 < end and data[place + 1] >> 6 == 2 and data[place + 2] >> 6 == 2:
        return letters[(lead & 15) << 12 | (data[place + 1] & 63) << 6 | data[place + 2] & 63], 3
    return _RAW_BYTE + lead, 1  # type: ignore[return-value]


@compiled
def _key_each(data: Bytes, offsets: Ints, letters: Ints) -> Ints:
    keys = np.empty(len(offsets) - 1, np.int64)
    for row in range(len(keys)):
        place, end = _without_padding(data, offsets[row], offsets[row + 1])
        bits = np.uint64(0xCBF29CE484222325)
        while place < end:
            byte = data[np.uint64(place)]
            if byte < 128:
                letter, length = letters[byte], 1
            else:
                letter, length = _wide_letter(data, place, end, letters)
            bits = _rotated((bits ^ np.uint64(letter)) * np.uint64(0x9E3779B97F4A7C15), 29)
            place += length
        keys[row] = bits
    return keys


@compiled_loop
def _rotated(bits: np.uint64, places: int) -> np.uint64:
    return bits << np.uint64(places) | bits >> np.uint64(64 - places)


@compiled_loop
def _sip_round(
    v0: np.uint64, v1: np.uint64, v2: np.uint64, v3: np.uint64
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    v0, v2 = v0 + v1, v2 + v3
    v1, v3 = _rotated(v1, 13) ^ v0, _rotated(v3, 16) ^ v2
    v0, v2 = _rotated(v0, 32) + v3, v2 + v1
    v1, v3 = _rotated(v1, 17) ^ v2, _rotated(v3, 21) ^ v0
    return v0, v1, _rotated(v2, 32), v3


@compiled_loop
def hash_in_thread(key: int, thread: int) -> int:
    """Give the top bits of SipHash-1-3 of a name's key, with the thread and 0 as SipHash's own key.

    A plain mix could be run backwards to the name's key, which is the same in every thread.
    """
    v0, v1 = np.uint64(thread) ^ np.uint64(0x736F6D6570736575), np.uint64(0x646F72616E646F6D)
    v2, v3 = np.uint64(thread) ^ np.uint64(0x6C7967656E657261), np.uint64(0x7465646279746573)
    for word in (np.uint64(key), np.uint64(8 << 56)):  # The last word holds the message's length.
        v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3 ^ word)
        v0 ^= word
    v2 ^= np.uint64(0xFF)
    for _ in range(3):
        v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
    bits = np.int64((v0 ^ v1 ^ v2 ^ v3) >> np.uint64(64 - HASH_BITS))
    return max(bits, UNKNOWN + 1)  # type: ignore[return-value]


@compiled
def _hash_each(keys: Ints, threads: Ints) -> Ints:
    hashes = np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        hashed = hash_in_thread(keys[row], threads[row])
        hashes[row] = UNKNOWN if keys[row] == UNKNOWN else hashed
    return hashes


def keys_of_names(names: Sequence[str]) -> Ints:
    """Give the keys of a few names, for `hash_in_thread`."""
    encoded = [name.encode(errors="surrogateescape") for name in names]
    return _key_each(*bytes_of(pa.array(encoded, pa.binary())), _folded_letters())


def _keys_of_column(names: pa.Array) -> Ints:
    if pa.types.is_dictionary(names.type):
        keys = np.append(_keys_of_column(names.dictionary), UNKNOWN)
        return keys[names.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
    keys = _key_each(*bytes_of(names), _folded_letters())
    for unknown in keys_of_names(UNKNOWN_NAMES):
        keys[keys == unknown] = UNKNOWN
    return keys


def hash_authors(names: pa.Array, threads: Ints) -> Ints:
    """Give the hash of each name with its thread, or UNKNOWN. Names are text or bytes, plain or in a dictionary.

    >>> hashes = hash_authors(pa.array(["Ann", "u/ann ", "Ann", "[deleted]", None]), np.array([1, 1, 2, 1, 1]))
    >>> (hashes == hashes[0]).tolist(), hashes[3:].tolist()
    ([True, True, False, False, False], [0, 0])
    """
    return _hash_each(_keys_of_column(names), np.require(threads, np.int64, ["C", "W"]))
