"""Where compiled code is kept: under a name that depends on the source's content, and not on where it is.

numba's own cache goes by the source's path and time. Spark unpacks an archive in a new folder for each executor,
and a zip has no path that numba 0.60 can use, so each would compile everything again.
"""

import hashlib
import os
import re
import tempfile
from functools import cache
from importlib import resources
from pathlib import Path

import numba

_FROM_IMPORT = re.compile(r"^ *from (cascade_udfs[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^ *import (cascade_udfs[\w.]*)", re.MULTILINE)


@cache
def _source_of(module: str) -> str | None:
    """Give the text of one of this package's modules, or None if there is none of that name."""
    path = module.split(".")[1:]
    for name in ("/".join(path) + ".py", "/".join([*path, "__init__.py"])):
        file = resources.files("cascade_udfs").joinpath(name)
        if file.is_file():
            return file.read_text(encoding="utf-8")
    return None


@cache
def _imports_of(module: str) -> list[str]:
    """Give the modules of this package that a module takes anything from."""
    source = _source_of(module) or ""
    modules = _PLAIN_IMPORT.findall(source)
    for parent, names in _FROM_IMPORT.findall(source):
        modules.append(parent)
        for name in re.findall(r"\w+", names):
            if _source_of(f"{parent}.{name}") is not None:
                modules.append(f"{parent}.{name}")
    return modules


def modules_behind(module: str) -> set[str]:
    """Give a module, and all of this package's that it imports, directly or not."""
    reached = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting += _imports_of(name)
    return reached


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
def cache_folder(module: str) -> str | None:
    """Give a folder of this user's for the machine code of one module, or None if there can be none.

    Machine code holds the functions that it calls and the constants that it reads, so the folder is named after all
    the source that the module imports. It is outside the package, which may be read-only.
    """
    home = user_cache(os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"))
    if home is None:
        return None
    digest = hashlib.sha256()
    for name in sorted(modules_behind(module)):
        source = _source_of(name)
        if source is None:  # The package was shipped as bytecode alone.
            return None
        digest.update(source.encode())
    return str(home / f"numba-{numba.__version__}" / f"{module}-{digest.hexdigest()[:16]}")
