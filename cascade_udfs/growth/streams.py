"""Random numbers that depend on what they are for, never on where or when they are drawn."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from cascade_udfs.trees.compiled import Floats, Ints, compiled, compiled_loop

UNIFORM_BITS = 53


def _spelt(labels: Iterable[object]) -> bytes:
    return "\0".join(map(str, labels)).encode(errors="replace")


def stream(*labels: object) -> int:
    """The key of the stream that these labels name, such as a seed, a model and a subreddit."""
    return int.from_bytes(blake2b(_spelt(labels), digest_size=8).digest(), "little", signed=True)


class Streams:
    """The keys of many streams at once, whose labels start differently and end alike.

    >>> Streams([(0, "a"), (0, "b")]).ending_in("degree", 1.5)[1] == stream(0, "b", "degree", 1.5)
    np.True_
    """

    def __init__(self, starts: Iterable[Iterable[object]]) -> None:
        self._starts = [_spelt([*labels, ""]) for labels in starts]

    def ending_in(self, *labels: object) -> Ints:
        """A key for each start."""
        end = _spelt(labels)
        return np.frombuffer(bytearray().join([blake2b(s + end, digest_size=8).digest() for s in self._starts]), "<i8")


@compiled_loop
def _splitmix(key: int, index: int) -> np.uint64:
    """Output number `index` of the SplitMix64 generator that starts from `key`."""
    bits = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled_loop
def substream(key: int, index: int) -> int:
    """The key of one of a stream's many independent parts."""
    return np.int64(_splitmix(key, index))  # type: ignore[return-value]


@compiled_loop
def uniform_bits(key: int, index: int) -> int:
    """Draw number `index` of a stream, as a whole number of UNIFORM_BITS bits."""
    return np.int64(_splitmix(key, index) >> np.uint64(64 - UNIFORM_BITS))  # type: ignore[return-value]


@compiled_loop
def uniform(key: int, index: int) -> float:
    """Draw number `index` of a stream, in [0, 1)."""
    return float(uniform_bits(key, index)) * 2.0**-UNIFORM_BITS


@compiled
def substreams(key: int, indices: Ints) -> Ints:
    """The keys of some of a stream's parts. They serve as well-mixed hashes of the indices, too."""
    return np.array([substream(key, index) for index in indices], np.int64)


@compiled_loop
def place_among(cumulative: Floats, last: int, draw: float) -> int:
    """The first place from 1 to `last` at which running sums reach a draw, by a bisection with no branch."""
    first, length = 1, last
    while length > 1:
        half = length >> 1
        first += half * (cumulative[np.uint64(first + half - 1)] < draw)
        length -= half
    return first
