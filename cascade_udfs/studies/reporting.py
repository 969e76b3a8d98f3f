"""A study's tables as the report takes them, and its report as a folder."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from cascade_udfs.report.tables import Tables
from cascade_udfs.report.writing import write_report
from cascade_udfs.schemas import Table
from cascade_udfs.store.destination import Destination, holding, replace_content
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.studies.analysis import Analysis, step_of
from cascade_udfs.studies.holdings import describe

MODEL_STEPS = ("fit", "likelihood", "calibration")
_REPORT = Destination(record="report.json", writer="study.report", option="it")


class StudyTables(Tables):
    """The summaries, and the tables of some of the MODEL_STEPS. No other step is done for them."""

    def __init__(self, analysis: Analysis, model_steps: Sequence[str] = MODEL_STEPS) -> None:
        self._analysis = analysis
        self._steps = ["summarize"]
        self.why_no_fit = "No fit has been run, because of no_fit=True."
        stages = ["measure", "summarize"]
        if not analysis.settings.no_fit:
            self._steps += model_steps
            self.why_no_fit = None
            stages += MODEL_STEPS
        self.holdings = describe(analysis.measured, analysis.settings, stages)

    def scan(self, table: Table, columns: Sequence[str], subreddits: Sequence[str] = ()) -> Iterator[pa.Table]:
        if step_of(table) not in self._steps:
            return iter(())
        return self._analysis.scan(table, columns, subreddits)


def write_page(analysis: Analysis, to: Path) -> Path:
    """Write the report in a folder that is new, empty or holds an earlier report, and give the page's path."""
    files = {}

    def write(name: str, content: Iterable[bytes]) -> None:
        files[name] = b"".join(content)

    folder = LocalFolder(str(to))
    with holding(folder, _REPORT):
        tables = StudyTables(analysis)
        write_report(tables, analysis.settings.subreddits, False, write)
        replace_content(folder, _REPORT, files, tables.holdings)
    return to / "index.html"
