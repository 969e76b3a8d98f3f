"""Sets of inputs, by their numbers. Inputs are numbered as they come, so a set is mostly a few long ranges."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray


class Numbers:
    """An immutable set of whole numbers, kept as the bits of one integer and saved as its ranges.

    >>> str(Numbers([0, 1, 2, 7]) - Numbers([1])), list(Numbers.parse("3-5,9"))
    ('0,2,7', [3, 4, 5, 9])
    """

    __slots__ = ("_bits",)

    def __init__(self, members: Iterable[int] = (), bits: int = 0) -> None:
        if listed := list(members):
            flags = np.bincount(listed) > 0
            bits |= int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
        self._bits = bits

    @classmethod
    def parse(cls, text: str) -> "Numbers":
        """The set that `str` wrote."""
        bits = 0
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", text):
            bits |= (2 << int(last or first)) - (1 << int(first))
        return cls(bits=bits)

    @classmethod
    def union(cls, sets: Iterable["Numbers"]) -> "Numbers":
        """The members of any of the sets."""
        bits = 0
        for each in sets:
            bits |= each._bits
        return cls(bits=bits)

    def _digits(self) -> str:
        return f"{self._bits:b}"[::-1]

    def holds_each(self, numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether each of the numbers is a member."""
        flags = np.frombuffer(f"{self._digits()}0".encode(), np.uint8) == ord("1")
        return flags.take(numbers, mode="clip")

    def __str__(self) -> str:
        spans = (found.span() for found in re.finditer("1+", self._digits()))
        return ",".join(f"{start}-{end - 1}" if end - start > 1 else str(start) for start, end in spans)

    def __repr__(self) -> str:
        return f"Numbers.parse('{self}')"

    def __iter__(self) -> Iterator[int]:
        return (found.start() for found in re.finditer("1", self._digits()))

    def __len__(self) -> int:
        return self._bits.bit_count()

    def __contains__(self, number: int) -> bool:
        return bool(self._bits >> number & 1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and self._bits == other._bits

    def __hash__(self) -> int:
        return hash(self._bits)

    def __and__(self, other: "Numbers") -> "Numbers":
        return Numbers(bits=self._bits & other._bits)

    def __or__(self, other: "Numbers") -> "Numbers":
        return Numbers(bits=self._bits | other._bits)

    def __xor__(self, other: "Numbers") -> "Numbers":
        return Numbers(bits=self._bits ^ other._bits)

    def __sub__(self, other: "Numbers") -> "Numbers":
        return Numbers(bits=self._bits & ~other._bits)
