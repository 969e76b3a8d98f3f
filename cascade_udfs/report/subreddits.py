"""The table of subreddits: its columns, the rows that the page embeds, and the CSV file of all rows."""

import codecs
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import spreadsheet_text

# Name, heading, and decimal places (None for text).
OF_SUMMARY = (
    ("subreddit", "Subreddit", None),
    ("cascades", "Cascades", 0),
    ("comments", "Comments", 0),
    ("size_median", "Median size", 1),
    ("depth_median", "Median depth", 1),
    ("virality_median", "Median virality", 2),
    ("virality_rank", "Virality rank", 3),
)
OF_FITS = (("model", "Best γ model", None), ("gamma", "γ", 2), ("ks", "KS", 3))
COLUMNS = (*OF_SUMMARY, *OF_FITS)
CSV_HEADER = codecs.BOM_UTF8 + ",".join(name for name, _, _ in COLUMNS).encode() + b"\n"  # Excel needs the mark.
MOST_EMBEDDED = 20_000


def best_fits(fits: pa.Table) -> pa.Table:
    """Each subreddit's row of `fits` with the smallest KS."""
    fits = fits.sort_by([("ks", "ascending"), ("model", "ascending")])
    return fits.take(pc.index_in(fits["subreddit"].unique(), fits["subreddit"].combine_chunks()))


def with_best_fits(summary: pa.Table, best: pa.Table) -> pa.Table:
    """Rows with all the COLUMNS."""
    places = pc.index_in(summary["subreddit"], best["subreddit"].combine_chunks())
    for name, _, _ in OF_FITS:
        summary = summary.append_column(name, best[name].take(places))
    return summary


def _cell(text: str) -> str:
    text = spreadsheet_text(text)
    return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_string(column.type):
        is_odd = pc.invert(pc.match_substring_regex(column, r"^\w[\w.:-]*$")).fill_null(False)
        return pc.replace_with_mask(
            column, is_odd, pa.array(map(_cell, column.filter(is_odd).to_pylist()), pa.string())
        )
    encoded = column.dictionary_encode()  # Most subreddits are tiny, and share their few values.
    cells = encoded.dictionary.cast(pa.string())
    if pa.types.is_floating(column.type):  # With a point, a reader takes the column for floats.
        cells = pc.if_else(
            pc.utf8_is_digit(pc.utf8_ltrim(cells, "-")), pc.binary_join_element_wise(cells, "0", "."), cells
        )
    return cells.take(encoded.indices)


def csv_lines(rows: pa.Table) -> bytes:
    """Rows as CSV, in which floats keep every digit and names stay text in a spreadsheet."""
    if not len(rows):
        return b""
    cells = (_cells(column.combine_chunks()) for column in rows.columns)
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer().to_pybytes() + b"\n"


class Embedded:
    """Keeps, of rows that come largest first, the first few and those of some named subreddits."""

    def __init__(self, named: Sequence[str]) -> None:
        self._named = pa.array(named, pa.string())
        self._kept: list[pa.Table] = []
        self.seen = 0

    def would_keep(self, rows: pa.Table, seen: int) -> pa.Table:
        """Of rows that come after so many."""
        room = min(max(MOST_EMBEDDED - seen, 0), len(rows))
        kept, rest = [rows.take(pa.array(range(room), pa.int64()))], rows.slice(room)
        if len(self._named):
            kept.append(rest.filter(pc.is_in(pc.utf8_lower(rest["subreddit"]), self._named)))
        return pa.concat_tables(kept)

    def add(self, rows: pa.Table) -> None:
        """Look at the next rows."""
        self._kept.append(self.would_keep(rows, self.seen))
        self.seen += len(rows)

    @property
    def rows(self) -> pa.Table:
        """Those kept."""
        return pa.concat_tables(self._kept)
