"""What this machine has room for."""

from contextlib import suppress
from pathlib import Path

import psutil

from cascade_udfs.readers.options import MAX_WINDOW_BYTES

GIB = 1 << 30
READER_BYTES = MAX_WINDOW_BYTES + (700 << 20)
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_bytes() -> int:
    """The machine's memory, or its container's if that is less."""
    total = psutil.virtual_memory().total
    for limit in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    return total


def heap_bytes(memory: int) -> int:
    """The heap of an embedded Spark, which only passes on the tasks' arguments and results."""
    return min(max(memory // 8, GIB), 4 * GIB)


def readers_that_fit(cores: int, memory: int, heap: int) -> int:
    """How many files may be open at once, each with a full zstd window.

    >>> readers_that_fit(cores=10, memory=16 * GIB, heap=4 * GIB)
    4
    """
    return max(1, min(cores, (memory - heap - GIB) // READER_BYTES))
