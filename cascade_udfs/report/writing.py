"""From tables to the report. Its memory does not grow with the number of subreddits."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa

from cascade_udfs.readers.stream import read_ahead
from cascade_udfs.report import subreddits
from cascade_udfs.report.listing import LARGEST_FIRST, largest_first
from cascade_udfs.report.page import Drawn, report_files
from cascade_udfs.report.results import Results, load_results
from cascade_udfs.report.tables import Tables
from cascade_udfs.schemas import FITS, SUMMARY

_COLUMNS = [name for name, _, _ in subreddits.OF_SUMMARY]


def results_of(tables: Tables, named: Sequence[str], strict: bool) -> Results:
    """Give what the figures are drawn from. A named subreddit that the summaries lack is refused if `strict`."""
    embedded = subreddits.Embedded(named)
    kept = SUMMARY.arrow.empty_table().select(_COLUMNS)
    for rows in tables.scan(SUMMARY, _COLUMNS):
        candidates = pa.concat_tables([kept, rows.cast(kept.schema)])
        kept = embedded.would_keep(candidates.sort_by(LARGEST_FIRST), 0)
    embedded.add(subreddits.with_best_fits(kept, subreddits.best_fits(tables.read(FITS))))
    return load_results(tables, embedded, named, strict)


def write_report(
    tables: Tables,
    named: Sequence[str],
    strict: bool,
    write: Callable[[str, Iterable[bytes]], None],
    each: Callable[..., Iterable[Drawn]] = map,
) -> None:
    """Call `write` with the name and the content of each file. `each` is `map`, or does the same on several cores."""
    embedded = subreddits.Embedded(named)
    best_fits = subreddits.best_fits(tables.read(FITS))

    def csv() -> Iterator[bytes]:
        yield subreddits.CSV_HEADER
        for summary in read_ahead(largest_first(tables, _COLUMNS)):
            rows = subreddits.with_best_fits(summary, best_fits)
            embedded.add(rows)
            yield subreddits.csv_lines(rows)

    write("subreddits.csv", csv())
    results = load_results(tables, embedded, named, strict)
    for name, content in report_files(results, each).items():
        write(name, [content])
