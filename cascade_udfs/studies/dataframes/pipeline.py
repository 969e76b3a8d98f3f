"""From a user's DataFrames to measured threads: pack_partition → shuffle → score_threads."""

from contextlib import ExitStack
from functools import reduce
from typing import TYPE_CHECKING

from cascade_udfs.engine.base import Blocks
from cascade_udfs.engine.spark import SparkEngine
from cascade_udfs.errors import Damage, WrongCall
from cascade_udfs.progress import Console
from cascade_udfs.readers.tally import Tally
from cascade_udfs.settings import Settings
from cascade_udfs.steps.measure.pipeline import measure, parts_for
from cascade_udfs.steps.measure.udfs import THREADS, TOTALS
from cascade_udfs.studies.dataframes.inputs import FrameInput
from cascade_udfs.studies.dataframes.udfs import RECEIPTS, Address, Receipt
from cascade_udfs.studies.measuring import Measured, judge, runs_of
from cascade_udfs.studies.reading import Reader, is_kept, read_all, read_options

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def _check(engine: SparkEngine, frames: dict[str, "DataFrame"]) -> None:
    for name, frame in frames.items():
        if frame.isStreaming:
            raise WrongCall(f"{name} is a stream, and a study needs whole threads. Read its table with spark.read")
        if frame.sparkSession is not engine.spark:
            raise WrongCall(f"{name} is of another Spark session than the first. Make them all in one session")


class _Measuring:
    """The inputs of one study. Those that are read in this process have the first numbers."""

    def __init__(
        self,
        engine: SparkEngine,
        frames: dict[str, "DataFrame"],
        readers: dict[str, Reader],
        settings: Settings,
        console: Console,
    ) -> None:
        self._engine = engine
        self._settings = settings
        self._console = console
        self._names = [*readers, *frames]
        self._read_here = read_all(readers, settings, console)
        self._frames: dict[int, FrameInput] = {}  # Those that are not skipped, by number.

        self.tallies = {name: Tally() for name in self._names}
        for name, read in self._read_here.items():
            self.tallies[name] = read.tally
        for number, frame in enumerate(frames.values(), len(readers)):
            try:
                self._frames[number] = FrameInput(engine.actions, frame, read_options(settings))
            except Damage as damage:
                self._keeps(number, Tally(damage=str(damage)))

    def _keeps(self, number: int, tally: Tally) -> bool:
        """Record a DataFrame's tally, and say whether its rows count."""
        name = self._names[number]
        counts = is_kept(name, tally, self._settings, self._console, len(self._names))
        self.tallies[name] = tally if counts else Tally(damage=tally.damage)
        return counts

    def score(self, cleanup: ExitStack) -> Blocks:
        """Give cached THREADS, TOTALS and RECEIPTS."""
        frame_rows = sum(frame.rows for frame in self._frames.values())
        rows = frame_rows + sum(read.tally.comments + read.tally.posts for read in self._read_here.values())
        parts = parts_for(self._engine, rows)
        # A DataFrame's rows are reported twice: when they are packed, and when they are scored.
        with self._engine.progress(self._console, "measure", rows + frame_rows, "steps"):
            sources = [frame.runs(Address(number, parts)) for number, frame in self._frames.items()]
            if self._read_here or not sources:
                sources.append(self._engine.frame_of(list(runs_of(self._read_here, parts))))
            runs = reduce(lambda first, second: first.union(second), sources)
            return cleanup.enter_context(measure(runs, parts, self._settings.orphans == "drop").cached())

    def accepts(self, receipts: list[Receipt]) -> bool:
        """Say whether the scores stand. If not, a question is now answered or a DataFrame left out."""
        questions = {(receipt.input_number, receipt.question) for receipt in receipts if receipt.question}
        for number, question in questions:
            self._frames[number].answer(question)
        if questions:
            return False
        all_count = True
        for number, frame in list(self._frames.items()):
            tally = frame.tally([receipt for receipt in receipts if receipt.input_number == number])
            if not self._keeps(number, tally):
                del self._frames[number]
                all_count = False
        return all_count


def measure_frames(
    engine: SparkEngine,
    frames: dict[str, "DataFrame"],
    readers: dict[str, Reader],
    settings: Settings,
    console: Console,
    cleanup: ExitStack,
) -> Measured:
    """Score the threads of some DataFrames, together with those of inputs that are read in this process."""
    _check(engine, frames)
    measuring = _Measuring(engine, frames, readers, settings, console)
    while True:
        with ExitStack() as attempt:
            scored = measuring.score(attempt)
            if measuring.accepts(scored.values(RECEIPTS)):
                cleanup.push(attempt.pop_all())
                break
    measured = Measured(scored.only(THREADS), scored.values(TOTALS), measuring.tallies)
    judge(measured, console)
    return measured
