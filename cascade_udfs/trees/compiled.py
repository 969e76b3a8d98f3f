"""Every numba setting, and the array types that compiled code takes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if function.__module__.startswith("cascade_udfs."):
        with suppress(Exception):  # If numba's private classes have changed, each process compiles for itself.
            from cascade_udfs.trees.numba_cache import keep_on_disk

            keep_on_disk(dispatcher)
    return dispatcher


def compiled(function: _Function) -> _Function:
    """Compile on first call, keep the result on disk, and run without the GIL.

    No fast-math: exact scores rest on the order of the additions.
    """
    return _compile(function)


def compiled_loop(function: _Function) -> _Function:
    """As `compiled`, for a function that allocates nothing and is called once per node, cell or tree.

    Without reference counting, passing it an array costs nothing, where it would cost two atomic operations.
    """
    return _compile(function, _nrt=False, forceinline=True)
