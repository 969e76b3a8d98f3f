"""The report step, from OUT to OUT. It needs no Spark."""

from collections.abc import Iterable

from cascade_udfs.report.writing import write_report
from cascade_udfs.store.files import write_file
from cascade_udfs.store.layout import REPORT, STAGING, new_path
from cascade_udfs.upkeep.report_tables import StoredTables
from cascade_udfs.upkeep.work import Files, Made, Work


def run(work: Work, strict: bool = False) -> Made:
    """Write the page and its files. A subreddit that the summaries lack is refused if `strict`."""
    files: Files = {}

    def write(name: str, content: Iterable[bytes]) -> None:
        files[f"{REPORT}/{name}"] = write_file(work.folder, new_path(STAGING), content)

    tables = StoredTables(work.store, work.describe())
    engine = work.spare_cores()
    write_report(tables, work.settings.subreddits, strict, write, engine.map if engine else map)
    return Made(files)
