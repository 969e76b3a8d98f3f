"""What a user can tell the readers, and the limits of what they read. Light enough for `--help`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

ROLES = ("link_id", "id", "parent_id", "created_utc", "subreddit")  # These tell a table's layout.
AUTHOR = "author"
ALL_ROLES = (*ROLES, AUTHOR)

MAX_LINE_BYTES = 64 << 20
MAX_LABEL_BYTES = 512  # An opaque id, or a subreddit's name.
MAX_WINDOW_BYTES = 1 << 31
MAX_JSON_DEPTH = 60_000  # Reddit's API takes five levels for each level of replies.
MAX_HELD_OBJECTS = 5_000_000  # Of one JSON value that is streamed.
MAX_JSON_TABLE_BYTES = 512 << 20  # Of a table that is saved column by column.
MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO = 64 << 30, 200  # Of a zip archive or a workbook.
MAX_GROUPS, MAX_LABELS = 100, 50_000_000  # Of one comparison.
MAX_LISTED_REJECTS = 1000  # Per file. All are counted.
HOLE_BYTES = 4096  # This many NULs in a row are a piece that was never downloaded, not padding.


@dataclass(frozen=True)
class ReadOptions:
    """`max_bad_rows` is a share of the file's rows if it is a float, and a number of rows if an int."""

    ids: str = "reddit"
    columns: dict[str, str] = field(default_factory=dict)
    subreddits: tuple[str, ...] = ()
    max_bad_rows: float | int = 0.01
    date_order: str | None = None
    encoding: str | None = None
    table: Sequence[str] = ()
    layout: str | dict[str, Any] | None = None  # A known layout's name, or the fields of a user's own.
