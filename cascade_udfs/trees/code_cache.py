"""Where compiled code is kept: under a name that depends on the source's content, and not on where it is.

numba's own cache goes by the source's path and time. Spark unpacks an archive in a new folder for each executor,
and a zip has no path that numba 0.60 can use, so each would compile everything again.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)


def user_cache(named: str | None) -> Path | None:
    """Give this user's own cache folder, within the named one if that can be, or None if there can be none."""
    for base in filter(None, (named, os.path.expanduser("~/.cache"), tempfile.gettempdir())):
        home = Path(base, f"cascade-udfs-{os.getuid()}")
        try:
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            if home.lstat().st_uid == os.getuid() and os.access(home, os.W_OK):
                return home
        except OSError:
            continue
    return None


@cache
def cache_folder() -> str | None:
    """A folder of this user's for the machine code of this very source, or None if there can be none.

    A function's code includes that of the functions it calls, so the folder is named after all compiled source.
    It is outside the package, which may be read-only.
    """
    sources = _sources(resources.files("cascade_udfs"))
    digest = hashlib.sha256(b"".join(source for source in sources if b"@compiled" in source)).hexdigest()
    home = user_cache(os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"))
    return str(home / digest[:16]) if home else None


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, file: str) -> None:
        self._module, self._py_file = function.__module__, file

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{self._module}-numba-{numba.__version__}"

    def get_source_stamp(self) -> int:
        return 0  # The folder's name is the stamp.

    def get_disambiguator(self) -> str:
        return "0"


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class CodeCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one compiled function."""

    _impl_class = _Files
