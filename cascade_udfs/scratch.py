"""Temporary files, which a task keeps on Spark's scratch disk and does not leave behind."""

import os
import subprocess
import tempfile
from functools import cache
from typing import IO, NamedTuple

_DELETE_WHEN_INPUT_ENDS = 'read _; command -p rm -rf -- "$0"'


class _Folder(NamedTuple):
    path: str
    cleaner: subprocess.Popen[bytes]  # Its input ends when this process does.


@cache
def _own_folder(spark_folders: str, pid: int) -> _Folder | None:
    """Make this process's folder. Spark kills the worker of a cancelled task, so another process must delete it."""
    parents = spark_folders.split(",")
    try:
        path = tempfile.mkdtemp(prefix="cascades-", dir=parents[pid % len(parents)])
    except OSError:  # A driver may have the variable from a shell that was set up for other machines.
        return None
    cleaner = subprocess.Popen(
        ["/bin/sh", "-c", _DELETE_WHEN_INPUT_ENDS, path],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    return _Folder(path, cleaner)


def scratch_folder() -> str:
    """Give the folder for temporary files. Spark names its own to each Python worker in SPARK_LOCAL_DIRS."""
    spark_folders = os.environ.get("SPARK_LOCAL_DIRS")
    if spark_folders:
        folder = _own_folder(spark_folders, os.getpid())
        if folder is not None:
            return folder.path
    return tempfile.gettempdir()


def scratch_file() -> IO[bytes]:
    """Open a new file with a name, which is deleted when it is closed."""
    return tempfile.NamedTemporaryFile(prefix="cascades-", dir=scratch_folder())
