"""Inputs on a file system of Hadoop's, read through Spark's own client.

Arrow's client for HDFS needs a native library that Spark does not ship, and reports any error as "not found".
"""

from typing import Any

from pyarrow import fs

from cascade_udfs.store.hadoop import HadoopFolder, Status


def _info(path: str, status: Status | None) -> fs.FileInfo:
    if status is None or status.is_folder:
        return fs.FileInfo(path, fs.FileType.Directory if status else fs.FileType.NotFound)
    return fs.FileInfo(path, fs.FileType.File, size=status.size, mtime_ns=status.mtime_ms * 10**6)


class HadoopInputs:
    """The part of a pyarrow `FileSystem` that readers use. A pickled copy works on an executor."""

    type_name = "hadoop"

    def __init__(self, top: HadoopFolder) -> None:
        self._top = top

    def get_file_info(self, question: str | fs.FileSelector) -> Any:
        """What is at a path, or in a folder."""
        if isinstance(question, str):
            return _info(question, self._top.status(question.strip("/")))
        folder = question.base_dir.rstrip("/")
        return [_info(f"{folder}/{name}", status) for name, status in self._top.listing(folder.lstrip("/")).items()]

    def open_input_file(self, path: str) -> Any:
        """A file to read."""
        return self._top.open(path.lstrip("/"))
