"""Grown laws in the user's cache folder, so that a second notebook does not wait for them."""

import os
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from cascade_udfs.errors import WrongCall
from cascade_udfs.growth.laws import Law
from cascade_udfs.growth.models import LAW_METHOD
from cascade_udfs.steps.fit.laws import Cell, Recipe
from cascade_udfs.trees.code_cache import user_cache

_LIMIT_VARIABLE = "CASCADES_CACHE_MB"
_DEFAULT_MEGABYTES = 1000


def _limit_in_bytes() -> int:
    megabytes = os.environ.get(_LIMIT_VARIABLE) or str(_DEFAULT_MEGABYTES)
    if not megabytes.isdecimal():
        raise WrongCall(f"{_LIMIT_VARIABLE}={megabytes} is not a whole number of megabytes. 0 keeps nothing")
    return int(megabytes) * 10**6


def _load(path: Path) -> Law | None:
    """Give None for a file that is missing or fails its checksums."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            law = Law(*(arrays[name] for name in Law._fields))
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        return None
    with suppress(OSError):
        path.touch()
    return law


def _save(path: Path, law: Law) -> None:
    """Another process sees the whole file or none. With a full or read-only disk, the law is just not kept."""
    aside = path.with_name(f"{uuid.uuid4().hex}.npz")
    try:
        path.parent.mkdir(exist_ok=True)
        np.savez(aside, **law._asdict())
        aside.replace(path)
    except OSError:
        with suppress(OSError):
            aside.unlink()


class LawCache:
    """One file for each cell, pool and seed."""

    def __init__(self) -> None:
        self._limit = _limit_in_bytes()
        home = user_cache(os.environ.get("XDG_CACHE_HOME"))
        self._folder = home / "laws" if home else None

    def law(self, recipe: Recipe, cell: Cell) -> Law:
        """Give a cell's law, which is grown only if none that reaches far enough is kept."""
        if self._folder is None or not self._limit:
            return recipe.grow(cell)
        model, gamma = cell
        path = self._folder / f"{LAW_METHOD}_{model}_{gamma!r}_{recipe.pool}_{recipe.seed}.npz"
        law = _load(path)
        if law is None or len(law.offsets) < recipe.reach + 2:
            law = recipe.grow(cell)
            _save(path, law)
        return law

    def trim(self) -> None:
        """Delete the laws that were used longest ago, until the rest are within the limit."""
        if self._folder is None:
            return
        files = []
        for path in self._folder.glob("*.npz"):
            with suppress(OSError):  # Another process may be trimming too.
                status = path.stat()
                files.append((status.st_mtime_ns, status.st_size, path))
        kept_bytes = 0
        for _, size, path in sorted(files, reverse=True):
            kept_bytes += size
            if kept_bytes > self._limit:
                with suppress(OSError):
                    path.unlink()
