"""What is at a path and in a folder, with what each kind of store gets wrong put right."""

import os
from collections import defaultdict
from dataclasses import replace

from pyarrow import fs

from cascade_udfs.readers.sources.files import Location
from cascade_udfs.readers.sources.patience import Denied, patiently

Children = dict[str, fs.FileInfo]


class Listing:
    """Looks at one file system. Paths are absolute within it, and the top one is empty."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._system, top = replace(location, path="/").resolve()
        self._top = top.rstrip("/")
        self._trees: dict[str, Children] = {}
        self.refusals: dict[str, Denied] = {}  # The paths that were taken for "not there" because of one.

    def _ask(self, path: str, question: str | fs.FileSelector) -> list[fs.FileInfo] | fs.FileInfo:
        if not self._location.root:
            return self._system.get_file_info(question)
        return patiently(replace(self._location, path=path).name, lambda: self._system.get_file_info(question))

    def _list(self, path: str, recursive: bool = False) -> list[fs.FileInfo]:
        return self._ask(path, fs.FileSelector(self._top + path or "/", allow_not_found=True, recursive=recursive))

    def _list_tree(self, path: str) -> None:
        """On GCS, a listing of one level leaves out folders that have no marker object (apache/arrow#35993)."""
        tree: defaultdict[str, Children] = defaultdict(dict, {path: {}})
        for info in self._list(path, recursive=True):
            below = info.path.rstrip("/").removeprefix(self._top)
            while len(below) > len(path):
                folder, _, name = below.rpartition("/")
                tree[folder].setdefault(name, info)
                below, info = folder, fs.FileInfo(self._top + folder, fs.FileType.Directory)
        self._trees |= tree

    def children(self, path: str) -> Children:
        """The entries of a folder, by name."""
        if self._system.type_name == "gcs":
            if path not in self._trees:
                self._list_tree(path)
            return self._trees[path]
        found = {info.base_name: info for info in self._list(path)}
        if not self._location.root:  # pyarrow leaves out a link that leads nowhere.
            found |= {name: self.info(f"{path}/{name}") for name in os.listdir(path or "/") if name not in found}
        return found

    def info(self, path: str) -> fs.FileInfo:
        """What is at a path. A refusal may only mean that no object has this very name, as a folder has none."""
        try:
            return self._ask(path, self._top + path or "/")
        except Denied as refusal:
            first = refusal
        try:
            return fs.FileInfo(path, fs.FileType.Directory if self.children(path) else fs.FileType.NotFound)
        except Denied:
            self.refusals[path] = first
            return fs.FileInfo(path, fs.FileType.NotFound)
