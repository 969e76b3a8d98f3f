"""The summarize step, from OUT to OUT."""

from cascade_udfs.schemas import SUMMARIES
from cascade_udfs.steps.selection import Selection
from cascade_udfs.steps.summarize.pipeline import summarize
from cascade_udfs.upkeep.sink import StagedFiles, ends_in_out
from cascade_udfs.upkeep.work import Made, Work


def run(work: Work) -> Made:
    """Write the summary tables."""
    sink = StagedFiles(work.folder)
    with ends_in_out(work, sink) as ends:
        summarize(ends, Selection.of(work.settings))
    return Made(sink.files_of(*SUMMARIES))
