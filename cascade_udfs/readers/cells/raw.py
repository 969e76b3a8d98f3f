"""What every format hands to the normalising layer: the five columns, as the file wrote them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.trees.compiled import Flags, Ints

BATCH_ROWS = 50_000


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
    date_order: str | None = None  # That of the tool that wrote the file, if it is known.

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
