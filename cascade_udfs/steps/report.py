"""The report step. It runs on the driver, whose memory does not grow with the number of subreddits."""

from collections.abc import Iterator

from cascade_udfs.readers.stream import read_ahead
from cascade_udfs.report import subreddits
from cascade_udfs.report.page import report_files
from cascade_udfs.report.results import load_results, why_no_fit
from cascade_udfs.steps.listing import largest_first
from cascade_udfs.steps.work import Made, Work
from cascade_udfs.store.files import write_file
from cascade_udfs.store.layout import REPORT, STAGING, new_path
from cascade_udfs.store.schemas import FITS
from cascade_udfs.store.tables import read_table


def run(work: Work, strict: bool = False) -> Made:
    """Write the page and its files. A subreddit that the summaries lack is refused if `strict`."""
    store, embedded = work.store, subreddits.Embedded(work.settings.subreddits)
    best = subreddits.best_fits(FITS.arrow.empty_table() if why_no_fit(store) else read_table(store, FITS))

    def csv() -> Iterator[bytes]:
        yield subreddits.CSV_HEADER
        for summary in read_ahead(largest_first(store, [name for name, _, _ in subreddits.OF_SUMMARY])):
            embedded.add(rows := subreddits.with_best_fits(summary, best))
            yield subreddits.csv_lines(rows)

    files = {"subreddits.csv": write_file(work.folder, new_path(STAGING), csv())}
    results = load_results(store, embedded, work.settings.subreddits, strict, work.describe())
    for name, content in report_files(results).items():
        files[name] = write_file(work.folder, new_path(STAGING), [content])
    return Made({f"{REPORT}/{name}": file for name, file in files.items()})
