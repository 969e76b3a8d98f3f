"""Looking through text for a few bytes, or for a difference, 32 places at a time, from compiled code.

LLVM does not vectorise a loop that stops at its first hit, so the two steps that need it are written in LLVM's
own terms, which it translates for any processor.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from cascade_udfs.trees.compiled import Bytes, compiled_loop

_LANES = 32


def _load(context: Any, builder: Any, text_type: Any, text: Any, place: Any) -> Any:
    data = context.make_array(text_type)(context, builder, text).data
    lanes = ir.VectorType(ir.IntType(8), _LANES)
    return builder.load(builder.bitcast(builder.gep(data, [place]), lanes.as_pointer()), align=1)


def _first_of(builder: Any, hits: Any) -> Any:
    first = builder.cttz(builder.bitcast(hits, ir.IntType(_LANES)), ir.IntType(1)(0))
    return builder.zext(first, ir.IntType(64))


@intrinsic  # type: ignore[untyped-decorator]
def _first_lane(_: Any, text: Any, place: Any, wanted: Any, below: Any) -> Any:
    """Of the _LANES bytes from `place`, the first that is in the tuple `wanted` or less than `below`, or _LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.IntType(8), _LANES)

        def in_every_lane(value: Any) -> Any:
            first = builder.insert_element(lanes(None), builder.trunc(value, ir.IntType(8)), ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))

        loaded = _load(context, builder, signature.args[0], arguments[0], arguments[1])
        hits = builder.icmp_unsigned("<", loaded, in_every_lane(arguments[3]))
        for index in range(len(signature.args[2])):
            byte = in_every_lane(builder.extract_value(arguments[2], index))
            hits = builder.or_(hits, builder.icmp_unsigned("==", loaded, byte))
        return _first_of(builder, hits)

    return numba.int64(text, numba.int64, numba.types.UniTuple(numba.int64, len(wanted)), numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _first_difference(_: Any, text: Any, place: Any, other: Any) -> Any:
    """Of the _LANES bytes from each of two places, the first that differs, or _LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        here = _load(context, builder, signature.args[0], arguments[0], arguments[1])
        there = _load(context, builder, signature.args[0], arguments[0], arguments[2])
        return _first_of(builder, builder.icmp_unsigned("!=", here, there))

    return numba.int64(text, numba.int64, numba.int64), generate


@compiled_loop
def byte_at(text: Bytes, place: int) -> int:
    """`text[place]`, without numba's test for a negative index."""
    return np.int64(text[np.uint64(place)])  # type: ignore[return-value]


@compiled_loop
def find_byte(text: Bytes, place: int, wanted: tuple[int, ...], below: int) -> int:
    """The first place from `place` whose byte is `wanted` or less than `below`, or the text's end.

    >>> find_byte(np.frombuffer(b"x" * 40 + b"," + b"x" * 40, np.uint8), 0, (ord(","), ord(";")), 0)
    40
    """
    while place + _LANES <= len(text):
        lane = _first_lane(text, place, wanted, below)
        if lane < _LANES:
            return place + lane
        place += _LANES
    while place < len(text) and byte_at(text, place) >= below and byte_at(text, place) not in wanted:
        place += 1
    return place


@compiled_loop
def repeats(text: Bytes, place: int, earlier: int, length: int) -> bool:
    """Say whether so many bytes from `place` are those from `earlier`. Near the text's end, the answer is no.

    >>> text = np.frombuffer(b"abcabd" + b"x" * 40, np.uint8)
    >>> repeats(text, 3, 0, 2), repeats(text, 3, 0, 3)
    (True, False)
    """
    if place + length + _LANES > len(text):
        return False
    while True:
        same = _first_difference(text, place, earlier)
        if same >= length:
            return True
        if same < _LANES:
            return False
        place, earlier, length = place + _LANES, earlier + _LANES, length - _LANES
