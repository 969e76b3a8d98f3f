"""numba's cache, made to use the folders of `code_cache`. All that rests on numba's private classes is here."""

from contextlib import suppress
from typing import Any

from numba.core import caching

from cascade_udfs.trees.code_cache import cache_folder


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, file: str) -> None:
        self._module, self._py_file = function.__module__, file

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str | None:
        return cache_folder(self._module)

    def get_source_stamp(self) -> int:
        return 0  # The folder's name is the stamp.

    def get_disambiguator(self) -> str:
        return "0"


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _CodeCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one compiled function. What cannot be loaded is compiled, and what cannot be saved is still used."""

    _impl_class = _Files

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a compiled function its cache, if it has a folder."""
    folder = cache_folder(dispatcher.py_func.__module__)
    if folder is None:
        return
    cache = _CodeCache(dispatcher.py_func)
    if cache.cache_path == folder:  # A folder of numba's own choosing would outlive a change of an imported module.
        dispatcher._cache = cache
