"""The report step. It needs no Spark, and its memory does not grow with the number of subreddits."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from cascade_udfs.readers.stream import read_ahead
from cascade_udfs.report import subreddits
from cascade_udfs.report.page import report_files
from cascade_udfs.report.results import Results, load_results, why_no_fit
from cascade_udfs.schemas import FITS, SUMMARY
from cascade_udfs.steps.listing import LARGEST_FIRST, largest_first
from cascade_udfs.store.files import write_file
from cascade_udfs.store.layout import REPORT, STAGING, new_path
from cascade_udfs.store.out import Store
from cascade_udfs.store.tables import read_table, scan_table
from cascade_udfs.upkeep.work import Made, Work

_COLUMNS = [name for name, _, _ in subreddits.OF_SUMMARY]


def _best_fits(store: Store) -> pa.Table:
    return subreddits.best_fits(FITS.arrow.empty_table() if why_no_fit(store) else read_table(store, FITS))


def results_of(store: Store, named: Sequence[str], strict: bool, held: dict[str, Any]) -> Results:
    """What the figures are drawn from, without writing anything in OUT."""
    embedded, kept = subreddits.Embedded(named), SUMMARY.arrow.empty_table().select(_COLUMNS)
    for rows in scan_table(store, SUMMARY, _COLUMNS):
        kept = embedded.would_keep(pa.concat_tables([kept, rows.cast(kept.schema)]).sort_by(LARGEST_FIRST), 0)
    embedded.add(subreddits.with_best_fits(kept, _best_fits(store)))
    return load_results(store, embedded, named, strict, held)


def run(work: Work, strict: bool = False) -> Made:
    """Write the page and its files. A subreddit that the summaries lack is refused if `strict`."""
    store, embedded, best = work.store, subreddits.Embedded(work.settings.subreddits), _best_fits(work.store)

    def csv() -> Iterator[bytes]:
        yield subreddits.CSV_HEADER
        for summary in read_ahead(largest_first(store, _COLUMNS)):
            embedded.add(rows := subreddits.with_best_fits(summary, best))
            yield subreddits.csv_lines(rows)

    files = {"subreddits.csv": write_file(work.folder, new_path(STAGING), csv())}
    engine = work.spare_cores()
    results = load_results(store, embedded, work.settings.subreddits, strict, work.describe())
    for name, content in report_files(results, engine.map if engine else map).items():
        files[name] = write_file(work.folder, new_path(STAGING), [content])
    return Made({f"{REPORT}/{name}": file for name, file in files.items()})
