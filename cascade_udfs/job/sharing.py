"""Whether a Connect server's executors have the client's files. Two machines may keep different things at one path."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from cascade_udfs import __version__
from cascade_udfs.engine.base import Engine
from cascade_udfs.errors import CascadesError, listed
from cascade_udfs.readers.sources.files import InputFile
from cascade_udfs.store import layout
from cascade_udfs.store.folder import Folder

_WAY_OUT = (
    "On Spark Connect, give paths that lead to the same files on this machine and on every executor, such as those of "
    "a network mount or a volume. Or read the comments as a DataFrame and give that to cu.study"
)


class _Probe(NamedTuple):
    question: str  # The path of a file that the client has written,
    answer: str  # and of one that an executor writes if it finds that.
    inputs: Sequence[InputFile]
    version: str  # The client's, of this package.


def _is_there(file: InputFile) -> bool:
    """Times are not compared, since two mounts of one disk may give them differently."""
    with suppress(OSError):
        found = InputFile.at(file.location)
        return found is not None and found.size == file.size
    return False


def _check_paths(folder: Folder, probe: _Probe) -> list[bool]:
    """This task answers the probe, and says of each input whether it is there."""
    if probe.version != __version__:
        raise CascadesError(
            f"the executors have cascade-udfs {__version__}, and the client has {probe.version}. Install one on both"
        )
    if folder.exists(probe.question):
        folder.write(probe.answer, b"")
    return [_is_there(file) for file in probe.inputs]


def check_shared(engine: Engine, folder: Folder, inputs: Sequence[InputFile]) -> None:
    """Refuse a folder that an executor does not share, both ways, and local inputs that it does not have."""
    local_inputs = [file for file in inputs if not file.location.root]
    probe = _Probe(layout.new_path(layout.STAGING), layout.new_path(layout.STAGING), local_inputs, __version__)
    folder.write(probe.question, b"")
    try:
        (are_there,) = engine.map(partial(_check_paths, folder), [probe])
    finally:
        folder.delete(probe.question)
    if not folder.exists(probe.answer):
        raise CascadesError(f"the executors' {folder.name} is not the folder that this machine has there. {_WAY_OUT}")
    folder.delete(probe.answer)
    lacking = []
    for file, is_there in zip(local_inputs, are_there, strict=True):
        if not is_there and not file.has_changed():  # One that is still growing proves nothing.
            lacking.append(file.name)
    if lacking:
        raise CascadesError(f"the executors do not see {listed(lacking)} as this machine does. {_WAY_OUT}")
