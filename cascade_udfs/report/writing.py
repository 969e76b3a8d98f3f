"""From tables to the report. Its memory does not grow with the number of subreddits."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa

from cascade_udfs.readers.stream import read_ahead
from cascade_udfs.report import subreddits
from cascade_udfs.report.estimates import estimates_of
from cascade_udfs.report.listing import largest_first
from cascade_udfs.report.overview import LARGEST_FIRST
from cascade_udfs.report.page import Drawn, report_files
from cascade_udfs.report.results import Results, load_results
from cascade_udfs.report.tables import Tables
from cascade_udfs.schemas import FITS, SUMMARY


def results_of(tables: Tables, named: Sequence[str], strict: bool) -> Results:
    """Give what the figures are drawn from. A named subreddit that the summaries lack is refused if `strict`."""
    embedded = subreddits.Embedded(named)
    kept = SUMMARY.arrow.empty_table().select(subreddits.OF_SUMMARY)
    for rows in tables.scan(SUMMARY, subreddits.OF_SUMMARY):
        candidates = pa.concat_tables([kept, rows.cast(kept.schema)])
        kept = embedded.would_keep(candidates.sort_by(LARGEST_FIRST), 0)
    estimates = estimates_of(tables)
    embedded.add(subreddits.Joiner(tables.read(FITS), estimates).join(kept))
    return load_results(tables, estimates, embedded, named, strict)


def write_report(
    tables: Tables,
    named: Sequence[str],
    strict: bool,
    write: Callable[[str, Iterable[bytes]], None],
    each: Callable[..., Iterable[Drawn]] = map,
) -> None:
    """Call `write` with the name and the content of each file. `each` is `map`, or does the same on several cores."""
    embedded = subreddits.Embedded(named)
    estimates = estimates_of(tables)
    joiner = subreddits.Joiner(tables.read(FITS), estimates)

    def csv() -> Iterator[bytes]:
        yield subreddits.CSV_HEADER
        for summary in read_ahead(largest_first(tables, subreddits.OF_SUMMARY)):
            rows = joiner.join(summary)
            embedded.add(rows)
            yield subreddits.csv_lines(rows)

    write("subreddits.csv", csv())
    results = load_results(tables, estimates, embedded, named, strict)
    for name, content in report_files(results, each).items():
        write(name, [content])
