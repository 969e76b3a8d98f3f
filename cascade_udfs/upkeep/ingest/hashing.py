"""Input files are hashed on the driver, or on executors if there is much to read.

The task is here and not in `udfs.py`, which loads numba: a run that finds nothing new must not wait for that.
"""

from collections.abc import Callable
from functools import partial

from cascade_udfs.engine.base import Engine
from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.engine.tasks import WIDTH, even_bundles
from cascade_udfs.readers.sources.files import InputFile

_HASHED_ON_THE_DRIVER = 1 << 30  # Bytes. Starting Spark takes longer than hashing so many.
_BYTES_PER_REMOTE_OPENING = 1 << 20  # Opening a remote file takes as long as hashing so much of one.


def _hash_files(hash_of: Callable[[InputFile], str], files: list[InputFile]) -> dict[str, str]:
    """This task takes some files, and gives each one's hash by its name."""
    hashes = {}
    for file in files:
        try:
            hashes[file.name] = hash_of(file)
        except OSError:  # Reading it will say why.
            hashes[file.name] = "unreadable"
    return hashes


def hashes_by_name(
    files: list[InputFile], hash_of: Callable[[InputFile], str], most_bytes: float, start_engine: Callable[[], Engine]
) -> dict[str, str]:
    """Give each file's hash by its name. `hash_of` reads no more than `most_bytes` of a file."""

    def cost(file: InputFile) -> float:
        bytes_read = min(file.size, most_bytes)
        if file.location.root:
            return bytes_read + _BYTES_PER_REMOTE_OPENING
        return bytes_read

    engine: Engine = LocalEngine()
    if sum(map(cost, files)) > _HASHED_ON_THE_DRIVER:
        engine = start_engine()

    hashes: dict[str, str] = {}
    tasks = even_bundles(files, cost, 4 * WIDTH)
    for hashes_of_task in engine.map(partial(_hash_files, hash_of), tasks):
        hashes.update(hashes_of_task)
    return hashes
