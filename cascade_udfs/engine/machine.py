"""What this process may use of its machine. Containers, systemd and Slurm each set limits of their own."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from cascade_udfs.readers.options import MAX_WINDOW_BYTES

GIB = 1 << 30
READER_BYTES = MAX_WINDOW_BYTES + (700 << 20)
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def is_this_machine(master: str) -> bool:
    """Say whether the executors of a master run on the driver's machine."""
    return bool(re.fullmatch(r"local.*|spark://(localhost|127\.[\d.]+):\d+", master))


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and all above them, of both versions. The tightest limit may be in any."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """None, if the file is not there or says `max`."""
    try:
        return [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdigit() else 0


def cores() -> int:
    """The cores that this process may keep busy."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = [usable, _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")]
    for group in _groups("cpu"):
        share = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us") + _numbers(
            group / "cpu.cfs_period_us"
        )
        limits += [math.ceil(share[0] / share[1])] if len(share) == 2 else []
    return min(limit for limit in limits if limit > 0)


def memory_bytes() -> int:
    """The memory that this process and its children may hold."""
    megabytes = _variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * (
        _variable("SLURM_CPUS_ON_NODE") or cores()
    )
    limits = [psutil.virtual_memory().total, megabytes << 20]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    return min(limit for limit in limits if limit > 0)


def heap_bytes(memory: int) -> int:
    """The heap of an embedded Spark, through which only blocks pass."""
    return min(max(memory // 8, GIB), 4 * GIB)


def readers_that_fit(cores: int, memory: int, heap: int) -> int:
    """How many files may be open at once, each with a full zstd window.

    >>> readers_that_fit(cores=10, memory=16 * GIB, heap=4 * GIB)
    4
    """
    return max(1, min(cores, (memory - heap - GIB) // READER_BYTES))
