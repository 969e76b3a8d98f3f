"""Looking through text for a few bytes, 32 places at a time, from compiled code.

LLVM does not vectorise a loop that stops at its first hit, so the one step that needs it is written in LLVM's
own terms, which it translates for any processor.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from cascade_udfs.trees.compiled import Bytes, compiled_loop

_LANES = 32


@intrinsic  # type: ignore[untyped-decorator]
def _first_lane(_: Any, text: Any, place: Any, wanted: Any, below: Any) -> Any:
    """Of the _LANES bytes from `place`, the first that is in the tuple `wanted` or less than `below`, or _LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.IntType(8), _LANES)

        def in_every_lane(value: Any) -> Any:
            first = builder.insert_element(lanes(None), builder.trunc(value, ir.IntType(8)), ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        loaded = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), lanes.as_pointer()), align=1)
        hits = builder.icmp_unsigned("<", loaded, in_every_lane(arguments[3]))
        for index in range(len(signature.args[2])):
            byte = in_every_lane(builder.extract_value(arguments[2], index))
            hits = builder.or_(hits, builder.icmp_unsigned("==", loaded, byte))
        first = builder.cttz(builder.bitcast(hits, ir.IntType(_LANES)), ir.IntType(1)(0))
        return builder.zext(first, ir.IntType(64))

    return numba.int64(text, numba.int64, numba.types.UniTuple(numba.int64, len(wanted)), numba.int64), generate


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
