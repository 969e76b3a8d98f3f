"""The table of subreddits: its columns, the rows that the page embeds, and the CSV file of all rows."""

import codecs
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import spreadsheet_text
from cascade_udfs.report.estimates import Estimates, first_of_each
from cascade_udfs.report.wording import Wording

OF_SUMMARY = ["subreddit", "cascades", "comments", "size_median", "depth_median", "virality_median", "virality_rank"]
_OF_FITS = ["model", "gamma", "ks"]
_OF_RANKS = ["rank", "rank_low", "rank_high"]
_OF_GAMMAS = ["ml_model", "ml_gamma", "ml_gamma_low", "ml_gamma_high"]
CSV_COLUMNS = [*OF_SUMMARY, *_OF_FITS, *_OF_RANKS, *_OF_GAMMAS, "best_model"]
CSV_HEADER = codecs.BOM_UTF8 + ",".join(CSV_COLUMNS).encode() + b"\n"  # Excel needs the mark.
MOST_EMBEDDED = 20_000


class Column(NamedTuple):
    """One column of the page's table."""

    name: str
    heading: str
    places: int | None  # None for text.
    has_interval: bool = False  # Its ends are in NAME_low and NAME_high.


def page_columns(wording: Wording) -> list[Column]:
    """Give the columns of the page's table. A phone has room for the first four."""
    return [
        Column("subreddit", "Subreddit", None),
        Column("cascades", "Cascades", 0),
        Column("rank", "Rank", 3, has_interval=True),
        Column("ml_gamma", "γ", 3, has_interval=True),
        Column("best_model", "Best model", None),
        Column("comments", "People who replied" if wording.counts_people else "Comments", 0),
        Column("size_median", "Median size", 1),
        Column("depth_median", "Median depth", 1),
        Column("virality_median", "Median virality", 2),
    ]


def _beside(rows: pa.Table, more: pa.Table) -> pa.Table:
    """Give the rows with the columns of `more`, which has at most one row for a subreddit."""
    places = pc.index_in(rows["subreddit"], more["subreddit"].combine_chunks())
    for name in more.column_names[1:]:
        rows = rows.append_column(name, more[name].take(places))
    return rows


class Joiner:
    """Adds the other CSV_COLUMNS to rows of `summary`. They are joined first, so that a row is looked up once."""

    def __init__(self, fits: pa.Table, estimates: Estimates) -> None:
        parts = [
            first_of_each(fits, "ks").select(["subreddit", *_OF_FITS]),
            estimates.ranks.select(["subreddit", *_OF_RANKS]),
            estimates.gammas.select(["subreddit", *_OF_GAMMAS]),
            estimates.winners.select(["subreddit", "best_model"]),
        ]
        names = pa.concat_tables(part.select(["subreddit"]) for part in parts)
        self._more = pa.table({"subreddit": names["subreddit"].unique()})
        for part in parts:
            self._more = _beside(self._more, part)

    def join(self, summary: pa.Table) -> pa.Table:
        """Give rows with all the CSV_COLUMNS."""
        return _beside(summary, self._more)


def _cell(text: str) -> str:
    text = spreadsheet_text(text)
    return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text else text


def _cells(column: pa.Array) -> pa.Array:
    if column.null_count == len(column):
        return pa.nulls(len(column), pa.string())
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
