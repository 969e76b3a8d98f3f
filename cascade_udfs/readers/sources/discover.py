"""From what a user names (files, folders, globs and URIs) to the files to read."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from posixpath import basename, dirname
from typing import NamedTuple

from pyarrow import fs

from cascade_udfs.errors import CascadesError, WrongCall
from cascade_udfs.readers.sources.files import InputFile, Location, partitions_of
from cascade_udfs.readers.sources.listing import Listing

_GLOB = re.compile(r"[*?\[]")
_BESIDE_DATA = re.compile(
    r"""\..* | ~\$.* | _(success|metadata|common_metadata|committed.*|started.*) | thumbs\.db | desktop\.ini
    | (readme|licen[cs]e|changelog)([._ -].*)? | .*\.(md|torrent|crc|sfv|sig|asc|nfo|md5|sha\d*|aria2) | .*_\$folder\$
    | .*\.(db|db3|sqlite3?)-(wal|shm|journal) | dataset-metadata\.json
    | (.*[._ -])?(md5|sha-?\d+|sha|b2|check)_?sums?([._ -].*)?""",
    re.IGNORECASE | re.VERBOSE,
)
# r/changelog has a dump too.
_DUMP = re.compile(r"[^.].*_(comments|submissions)(\.(zst|zst_blocks|xz|bz2|gz|jsonl?|ndjson|csv|tsv|parquet))*")
_SKIPPED_FOLDER = re.compile(r"\..*|_temporary|_spark_metadata|__MACOSX|lost\+found")
_UNFINISHED = re.compile(r".*\.(part|partial|crdownload|download|filepart|tmp|!qb|!ut|_copying_)", re.IGNORECASE)
_CONVOKIT = re.compile(r"(conversations|speakers|users|corpus|index)\.json|info\..*\.jsonl|vectors?\..*|.*-bin\.p")
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


def is_data(name: str, is_in_corpus: bool) -> bool:
    """Whether a file in a folder is read. A ConvoKit corpus has other files beside its `utterances`."""
    return bool(_DUMP.fullmatch(name)) or not (
        (is_in_corpus and _CONVOKIT.fullmatch(name)) or _BESIDE_DATA.fullmatch(name)
    )


def is_skipped_folder(name: str) -> bool:
    """Whether a folder is one that tools keep for themselves."""
    return bool(_SKIPPED_FOLDER.fullmatch(name))


class Outputs(NamedTuple):
    """How to know an OUT, whose tables and store are never inputs."""

    mark: str  # A folder that every OUT has.
    owned: Collection[str]  # The entries of an OUT that are not the user's own.


@dataclass
class Found:
    """What the inputs came to."""

    files: list[InputFile]  # In the order of their names.
    unfinished: list[str]  # Downloads that are still under way.
    missing: list[str]  # Paths and patterns that led nowhere.
    empty: list[str] = field(default_factory=list)  # Those, and folders with no data file.
    denied: list[str] = field(default_factory=list)  # Paths within a glob that could not be looked at.
    outputs_met: list[str] = field(default_factory=list)  # OUTs in a folder or a glob, passed over whole.
    outputs_named: list[str] = field(default_factory=list)  # OUTs whose files were named, and passed over.

    @property
    def passed_over(self) -> int:
        """How many things have been passed over with a warning."""
        return len(self.unfinished) + len(self.outputs_named)


class _Finder:
    """Walks one file system."""

    def __init__(self, location: Location, outputs: Outputs, found: Found) -> None:
        self.location, self.outputs, self.found = location, outputs, found
        self.listing = Listing(location)
        self.info, self.children = self.listing.info, self.listing.children
        self.visited: set[str] = set()
        self.is_output: dict[str, bool] = {}

    def at(self, path: str) -> Location:
        return replace(self.location, path=path)

    def stops_at(self, path: str, children: Collection[str]) -> bool:
        """Whether a folder is an OUT."""
        if self.outputs.mark in children:
            self.found.outputs_met.append(self.at(path).name)
        return self.outputs.mark in children

    def is_owned(self, path: str) -> bool:
        """Whether a file or folder is one of an OUT's own, through whichever links it is reached."""
        parts = (path if self.location.root else os.path.realpath(path)).split("/")
        for depth in (depth for depth, part in enumerate(parts) if part in self.outputs.owned):
            out = "/".join(parts[:depth])
            if out not in self.is_output:
                self.is_output[out] = self.info(f"{out}/{self.outputs.mark}").type == fs.FileType.Directory
            if self.is_output[out]:
                self.found.outputs_named.append(self.at(out).name)
                return True
        return False

    def expand(self, path: str, pattern: list[str]) -> Iterator[str]:
        """The paths below `path` that match a glob's parts. `**` stands for any folders."""
        kind = self.info(path).type
        if kind == fs.FileType.NotFound and path in self.listing.refusals:
            self.found.denied.append(self.at(path).name)
        if not pattern or kind != fs.FileType.Directory:
            if not pattern and kind != fs.FileType.NotFound:
                yield path
            return
        part, rest = pattern[0], pattern[1:]
        if not _GLOB.search(part) or self.info(f"{path}/{part}").type != fs.FileType.NotFound:
            yield from self.expand(f"{path}/{part}", rest)
            return
        children = self.children(path)
        if self.stops_at(path, children):
            return
        if part == "**":
            yield from self.expand(path, rest)
        for name, info in children.items():
            if part == "**":
                if rest and not info.is_file and not is_skipped_folder(name):
                    yield from self.expand(f"{path}/{name}", pattern)
            elif fnmatchcase(name, part) and not is_skipped_folder(name):
                yield from self.expand(f"{path}/{name}", rest)

    def matches_of(self, glob: str) -> list[str]:
        """Listing starts below the glob's fixed folders, which may be all that one has the right to list."""
        parts = glob.split("/")
        fixed = next((depth for depth, part in enumerate(parts) if _GLOB.search(part)), 0)
        return list(self.expand("/".join(parts[:fixed]), parts[fixed:])) if fixed else []

    def wanted(self, path: str, neighbours: dict[str, fs.FileInfo]) -> bool:
        name = basename(path)
        if _UNFINISHED.fullmatch(name) or f"{name}.aria2" in neighbours or f"{name}.part" in neighbours:
            self.found.unfinished.append(self.at(path).name)
            return False
        return is_data(name, bool(_CONVOKIT.fullmatch(name)) and any(n.startswith("utterances.") for n in neighbours))

    def file(self, path: str, info: fs.FileInfo) -> InputFile:
        return InputFile(self.at(path).canonical(), info.size, info.mtime_ns or 0, partitions_of(path))

    def walk(self, path: str) -> Iterator[InputFile]:
        real = path if self.location.root else os.path.realpath(path)
        children = self.children(path)
        if real in self.visited or self.stops_at(path, children) or self.is_owned(path):
            return
        self.visited.add(real)
        for log in _TABLE_LOGS.keys() & children:
            raise CascadesError(
                f"{self.at(path).name}: this is a {_TABLE_LOGS[log]} table, whose files hold deleted rows too. "
                "Export it as plain Parquet, or use measure_cascades on its DataFrame"
            )
        for name, info in children.items():
            child = f"{path}/{name}"
            if info.type == fs.FileType.Directory:
                if not is_skipped_folder(name):
                    yield from self.walk(child)
            elif self.wanted(child, children) and not (os.path.islink(child) and self.is_owned(child)):
                if not info.is_file:
                    raise CascadesError(f"{self.at(child).name}: a broken link, or not a file. Mend or remove it")
                yield self.file(child, info)

    def find(self) -> Iterator[InputFile]:
        path, name = self.location.path, self.location.name
        info = self.info(path)
        if info.type == fs.FileType.Unknown:
            raise WrongCall(f"{name}: a pipe or a device cannot be read by executors. Save it to a file first")
        if self.is_owned(path):
            return
        if info.is_file:  # Named outright, so read whatever it is called, unless it is being downloaded.
            if self.info(f"{path}.aria2").is_file or _UNFINISHED.fullmatch(path):
                self.found.unfinished.append(name)
            else:
                yield self.file(path, info)
            return
        outputs_met = len(self.found.outputs_met)
        matches = [path] if info.type == fs.FileType.Directory else self.matches_of(path)
        if not matches and len(self.found.outputs_met) == outputs_met:
            for refusal in self.listing.refusals.values():
                raise refusal
            self.found.missing.append(self.location.canonical().name)
        listings: dict[str, dict[str, fs.FileInfo]] = {}
        for match in matches:
            if not (info := self.info(match)).is_file:
                yield from self.walk(match)
                continue
            if (folder := dirname(match)) not in listings:
                listings[folder] = self.children(folder)
            if not self.is_owned(match) and self.wanted(match, listings[folder]):
                yield self.file(match, info)


def find_inputs(inputs: Iterable[str], outputs: Outputs, locate: Callable[[str], Location] = Location.parse) -> Found:
    """Every data file among the inputs, once."""
    files: dict[str, InputFile] = {}
    found = Found([], [], [])
    for given in inputs:
        if not given:
            raise WrongCall("an INPUT is empty. Name a file, folder, glob or URI")
        location, passed_over, outputs_met = locate(given), found.passed_over, len(found.outputs_met)
        try:
            its_files = {file.name: file for file in _Finder(location, outputs, found).find()}
        except OSError as error:
            raise CascadesError(f"{location.name}: cannot be listed ({error})") from error
        files |= its_files
        is_an_out = location.name in found.outputs_met[outputs_met:]
        is_glob_of_one = bool(_GLOB.search(location.path) and found.outputs_met[outputs_met:])
        if not (its_files or is_an_out or is_glob_of_one) and passed_over == found.passed_over:
            found.empty.append(location.canonical().name)
    return replace(found, files=[files[name] for name in sorted(files)], unfinished=sorted(set(found.unfinished)))


def is_named_by(name: str, given: str) -> bool:
    """Whether a file's name is that of an input, is below it or matches it. The file need not exist."""

    def starts_with(parts: list[str], wanted: list[str]) -> bool:
        if not wanted or not parts:
            return not wanted
        if wanted[0] == "**":
            return starts_with(parts, wanted[1:]) or starts_with(parts[1:], wanted)
        return (parts[0] == wanted[0] or fnmatchcase(parts[0], wanted[0])) and starts_with(parts[1:], wanted[1:])

    return starts_with(name.split("/"), given.split("/"))
