"""What every format hands to the normalising layer: each role's column, as the file wrote them."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

BATCH_ROWS = 50_000
UNREADABLE = "\x7f"  # Stands for a value that is no id, name or time, and is rejected as each.


class RawBatch(NamedTuple):
    """Ids and names are text or bytes, and times may be numbers too. A missing column is left out.

    A flag is one value for all rows, or one for each.
    """

    columns: dict[str, pa.Array]
    lines: Ints
    titled: Flags | bool = False  # The row has a title.
    only_posts: bool = False  # The file has no column for a thread or a parent.
    numeric_parent: Flags | bool | None = None  # None where the format does not tell numbers from text.
    overlong: Flags | bool = False  # The row has more cells than the header, so they may have shifted.
    lacks_links: bool = False  # The comments name no thread, which their parents must then give.
    declared_link: str = ""  # The path of the thread, in a layout whose parents cannot lead to one.
    date_order: str | None = None  # That of the tool that wrote the file, if it is known.
    may_lose_times: bool = False  # No one named its time column, so dates that are ambiguous are passed over.
    is_foreign: bool = False  # Its layout is declared to be of another platform than Reddit.
    names_no_parent: Flags | bool = False  # The comment gave no parent, and `parent_id` has its thread instead.
    root_may_be_absent: Flags | bool = False  # If the reply's parent is not in the file, that is its root.
    roots: Flags | None = None  # If it is known which rows are posts. Then only a null parent means the post.

    def filter(self, kept: Flags) -> "RawBatch":
        """Some of the rows."""
        by_row = {name: value[kept] for name, value in self._asdict().items() if isinstance(value, np.ndarray)}
        return self._replace(columns={role: each.filter(kept) for role, each in self.columns.items()}, **by_row)  # type: ignore[arg-type]


def number_text(value: float) -> str:
    """An id that was stored as a float: its digits, or exponent form if digits may have been lost.

    >>> number_text(123.0), number_text(1.5e18), number_text(float("nan"))
    ('123', '1.5e+18', '')
    """
    if value != value:
        return ""
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else np.format_float_scientific(value)


def text_of(value: object) -> str | None:
    """A JSON value as the text of an id, a name or a time."""
    if value is None or isinstance(value, str):
        return value and value.encode(errors="replace").decode()  # Arrow refuses a lone surrogate.
    if isinstance(value, float):
        return number_text(value)
    if isinstance(value, datetime):  # From a struct of Arrow's.
        return value.isoformat()
    return str(value) if type(value) is int else UNREADABLE


def decoded(column: pa.Array, tally: Tally) -> pa.Array:
    """Bytes as text. A file does not say which code page it is in, so the user is told of the guess."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        tally.note("has names that are not UTF-8, read as Windows-1252; --encoding names another code page")

    def decode(cell: bytes) -> str:
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.decode("cp1252", errors="replace")

    return pa.array([cell if cell is None else decode(cell) for cell in column.to_pylist()], pa.string())
