"""From a user's DataFrames to measured threads: pack_partition → shuffle → score_threads."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import reduce
from itertools import chain
from typing import TYPE_CHECKING, Any

from cascade_udfs.engine.base import Blocks
from cascade_udfs.engine.sessions import is_connect
from cascade_udfs.engine.spark import SparkEngine
from cascade_udfs.errors import Damage, WrongCall
from cascade_udfs.progress import Console
from cascade_udfs.readers.cells.id_kinds import IdKind
from cascade_udfs.readers.tally import Tally
from cascade_udfs.settings import Settings
from cascade_udfs.steps.measure.pipeline import measure, parts_for
from cascade_udfs.steps.measure.udfs import THREADS, TOTALS
from cascade_udfs.studies.dataframes.inputs import FrameInput, kind_of_ids_in
from cascade_udfs.studies.dataframes.udfs import RECEIPTS, Address, Receipt
from cascade_udfs.studies.measuring import Measured, judge, runs_of
from cascade_udfs.studies.reading import Reader, is_kept, kinds_of_ids, read_all, read_options, with_ids

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def _identity(spark: Any) -> object:
    """One session can have several Python objects: `getActiveSession` makes a new one each time."""
    if is_connect(spark):
        return spark.session_id
    return spark._jsparkSession


def _check(engine: SparkEngine, frames: dict[str, "DataFrame"]) -> None:
    for name, frame in frames.items():
        if frame.isStreaming:
            raise WrongCall(f"{name} is a stream, and a study needs whole threads. Read its table with spark.read")
        if _identity(frame.sparkSession) != _identity(engine.spark):
            raise WrongCall(f"{name} is of another Spark session than the first. Make them all in one session")


def _kinds_of_ids(engine: SparkEngine, frames: dict[str, "DataFrame"], settings: Settings) -> Iterator[IdKind]:
    for frame in frames.values():
        yield kind_of_ids_in(engine.actions, frame, read_options(settings))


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

    @contextmanager
    def _progress(self, rows: int, frame_rows: int) -> Iterator[None]:
        """A DataFrame's rows are reported twice: when they are packed, and when they are scored."""
        reports = max(rows + frame_rows, 1)
        with (
            self._console.progress("measure", rows, "rows") as show,
            self._engine.watching("measure", reports, lambda done: show(done * rows // reports)),
        ):
            yield

    def score(self, cleanup: ExitStack) -> Blocks:
        """Give cached THREADS, TOTALS and RECEIPTS."""
        frame_rows = sum(frame.rows for frame in self._frames.values())
        rows = frame_rows + sum(read.tally.comments + read.tally.posts for read in self._read_here.values())
        parts = parts_for(self._engine, rows)
        with self._progress(rows, frame_rows):
            sources = [frame.runs(Address(number, parts)) for number, frame in self._frames.items()]
            if self._read_here or not sources:
                sources.append(self._engine.frame_of(list(runs_of(self._read_here, parts))))
            runs = reduce(lambda first, second: first.union(second), sources)
            return cleanup.enter_context(measure(runs, parts, self._settings.view).cached())

    def answer(self, receipts: list[Receipt]) -> bool:
        """Answer what partitions have asked, and say whether any did."""
        was_asked = False
        for receipt in receipts:
            if receipt.question:
                self._frames[receipt.input_number].answer(receipt.question)
                was_asked = True
        return was_asked

    def skip_damaged(self, receipts: list[Receipt]) -> bool:
        """Judge each DataFrame, and say whether any is now left out."""
        count = len(self._frames)
        for number, frame in list(self._frames.items()):
            tally = frame.tally([receipt for receipt in receipts if receipt.input_number == number])
            if not self._keeps(number, tally):
                del self._frames[number]
        return len(self._frames) < count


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
    settings = with_ids(settings, chain(_kinds_of_ids(engine, frames, settings), kinds_of_ids(readers, settings)))
    measuring = _Measuring(engine, frames, readers, settings, console)
    attempt = cleanup.enter_context(ExitStack())
    scored = measuring.score(attempt)
    receipts = scored.values(RECEIPTS)
    while measuring.answer(receipts):
        attempt.close()
        scored = measuring.score(attempt)
        receipts = scored.values(RECEIPTS)
    if measuring.skip_damaged(receipts):
        attempt.close()
        scored = measuring.score(attempt)
    measured = Measured(scored.only(THREADS), scored.values(TOTALS), measuring.tallies, str(settings.ids))
    judge(measured, settings.view, console)
    return measured
