"""The records that say what OUT holds. `State` is saved whole at each commit; the others are kept in ledgers."""

import hashlib
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from cascade_udfs.settings import VIEW, Settings
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.trees.view import View

FORMAT_VERSION = 3

_Decoded = TypeVar("_Decoded")


def encode(value: object) -> bytes:
    """Records as JSON."""
    return msgspec.json.encode(value, enc_hook=str)


def decode(content: bytes | msgspec.Raw, kind: type[_Decoded]) -> _Decoded:
    """The records that `encode` wrote."""
    return msgspec.json.decode(content, type=kind, dec_hook=lambda _, text: Numbers.parse(text))


def token(*parts: object) -> str:
    """A short text that is the same whenever the parts are."""
    return hashlib.sha256(msgspec.json.encode(parts, enc_hook=str, order="sorted")).hexdigest()[:16]


class File(Struct, frozen=True, omit_defaults=True):
    """A file that is written once and never changed. Those that format 1 wrote have no known size or CRC-32."""

    path: str
    size: int | None = None
    crc: int | None = None
    rows: int = 0
    marks: tuple[int, ...] = ()  # The CRC-32 so far after each MiB but the last. Release 1.1 wrote none.


class Input(Struct, kw_only=True, omit_defaults=True):
    """The content of one input file, and where its rows went. `comments` and `posts` include repeats."""

    size: int
    digest: str  # Of all bytes of a small file, and of samples of a large one.
    sha256: str = ""  # Of all bytes, if all were read in order.
    checksum: int = 0  # Of the stored rows, without their authors.
    author_checksum: int = 0
    authored: int | None = None  # Stored rows with a known author. None if it was read before format 3.
    stored_as: str = ""  # `State.stored_as` at the time.
    read_with: dict[str, Any] = {}  # Those of --columns, --layout and the like that were given.
    tables: list[str] = []  # Those of its sheets, tables or zipped files that --table named, in lower case.
    comments: int = 0
    posts: int = 0
    filtered: int = 0
    rejected: dict[str, int] = {}
    repairs: dict[str, int] = {}
    notes: list[str] = []
    layout: str = ""
    is_reddit: bool = True
    has_two_levels: bool = False
    damage: str | None = None
    judged_with: dict[str, Any] = {}  # If it is damaged: --on-damage and --max-bad-rows.

    @property
    def stored(self) -> int:
        """Rows in the store."""
        return self.comments + self.posts

    @property
    def awaits_authors(self) -> bool:
        """Whether its rows were stored by a release that kept no authors."""
        return self.authored is None and self.stored > 0

    @property
    def rows(self) -> int:
        """Rows read."""
        return self.stored + self.filtered + sum(self.rejected.values())


class Details(Struct, kw_only=True, omit_defaults=True):
    """The bulky facts of an input, which few commands need."""

    months: dict[str, int] = {}  # Comments by the month that they were written in.
    rejects: list[tuple[int, str]] = []
    sample: bytes = b""  # The smallest hashes of its rows' ids, as little-endian uint32.


class Name(Struct, kw_only=True, omit_defaults=True, frozen=True):
    """What was last found at a path or URI."""

    input: int | None = None
    mtime_ns: int = 0
    skipped: Input | None = None  # A damaged file that was passed over. `input` is then an earlier version.
    skipped_mtime_ns: int = 0
    ctime_ns: int = 0  # Of a damaged local file. Downloading it again changes this, whatever its time is set to.
    version_of: str = ""  # If set, no file has this name. It holds an input beside the one that this path stands for.
    is_other_table: bool = False  # It is held so only until its --table is read again from that path.


class Piece(Struct, frozen=True):
    """A file of replies, sorted by thread."""

    file: File
    inputs: Numbers  # No other input has rows in it.
    replies: int
    fences: list[int]  # The threads of evenly spaced replies, from the first to the last.

    @property
    def low(self) -> int:
        """Its first thread."""
        return self.fences[0]

    @property
    def high(self) -> int:
        """Its last thread."""
        return self.fences[-1]


class Counts(Struct):
    """Sums over some threads."""

    cascades: int = 0
    comments: int = 0
    posts: int = 0
    duplicates: int = 0
    orphans: int = 0
    posts_without_comments: int = 0  # Format 2 did not count them.

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(getattr(self, name) + getattr(other, name) for name in self.__struct_fields__))

    @property
    def replies(self) -> int:
        """The stored rows that they were made from."""
        return self.comments + self.posts + self.duplicates


class Shard(Struct, kw_only=True):
    """The measured threads of one range. A thread's row in `patch` replaces its row in `base`."""

    base: File
    patch: File | None = None
    last: int  # Its last thread.
    counts: Counts
    cascades: dict[int, str]  # By month, its file in `cascades/`.

    @property
    def files(self) -> list[File]:
        """Its files in the store."""
        return [self.base, self.patch] if self.patch else [self.base]


class Measured(Struct, kw_only=True):
    """What the shards were made from."""

    inputs: Numbers
    ids: str
    orphans: str
    exclude_authors: tuple[str, ...] = ()
    max_age: int | None = None
    nodes: str = "comments"
    counts: Counts

    @property
    def view(self) -> View:
        """The tree that each thread was measured as."""
        chosen = {name: getattr(self, name) for name in VIEW}
        return Settings(out="", **chosen).view


class LawBatch(Struct, kw_only=True):
    """Laws that were grown together."""

    id: str
    method: int
    seed: int
    pool: int
    reach: int
    cells: list[tuple[str, float]]
    files: list[File] = []


class Done(Struct, kw_only=True):
    """The last time that a step was done. It is due again when `basis`, `settings` or `version` would differ."""

    basis: str
    settings: dict[str, Any]
    version: int = 1
    seconds: float
    finished: str
    facts: dict[str, Any] = {}
    extends: str = ""  # The result of an earlier version of the step, if this one only added columns to it.

    @property
    def result(self) -> str:
        """A token for what it made. Added columns leave it as it was, so that what rests on it still holds."""
        return self.extends or token(self.basis, self.settings, self.version)


class Move(Struct, kw_only=True):
    """A change to a table that is committed, and not yet known to be in place. Paths are from OUT."""

    table: str
    incoming: dict[str, str]  # For each new file, where it was written.
    dropped: list[str]
    aside: str  # Where the table is while its files are moved one by one.


class Point(Struct, kw_only=True):
    """The inputs that were held before a command, which `undo` can return to."""

    command: str
    time: str
    names: list[File]  # The manifests of the ledger of names.
    inputs: Numbers
    ids: str
    subreddits: list[str]
    revision: int = 0  # Of the names. It puts the points of `history` and `undone` in one order.
    renumbered: dict[int, int] = {}  # Inputs that lacked rows or authors, and their numbers when read again.
    is_open: bool = False  # The command was stopped before it had changed all that it meant to.


class State(Struct, kw_only=True):
    """One commit. Its size does not grow with the number of inputs."""

    format_version: int = FORMAT_VERSION
    ids: str = "reddit"
    ids_were_shown: bool = False  # By the first inputs, and not by --ids.
    subreddits: list[str] = []  # If any, the only ones stored, in lower case.
    ledgers: dict[str, list[File]] = {}
    next_input: int = 0
    revision: int = 0  # Rises with each change to the names.
    held: Numbers = msgspec.field(default_factory=Numbers)  # The inputs that have a name.
    months: dict[str, int] = {}  # Their comments, by the month that they were written in.
    history: list[Point] = []
    undone: list[Point] = []
    unreported: Numbers = msgspec.field(default_factory=Numbers)  # Inputs that have left, with no warning yet.
    unfinished: str | None = None  # A command that has changed the inputs, and not yet all the tables.
    measured: Measured | None = None
    laws: list[LawBatch] = []
    steps: dict[str, Done] = {}
    tables: list[str] = []
    moves: list[Move] = []

    @property
    def stored_as(self) -> str:
        """A token for what decides which rows of a file are stored, and how."""
        return token(self.ids, self.subreddits)

    def is_measured(self) -> bool:
        """Whether `cascades/` covers exactly the inputs that are held."""
        return self.measured is not None and self.measured.inputs == self.held
