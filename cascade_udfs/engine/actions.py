"""Running Spark's actions so that each has a name in the UI, shows its progress and can be cancelled."""

import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from pyspark.errors import AnalysisException
from pyspark.util import inheritable_thread_target

from cascade_udfs.engine.base import Result
from cascade_udfs.engine.sessions import is_connect
from cascade_udfs.engine.ticker import Ticker, listening
from cascade_udfs.progress import Show

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_DESCRIPTION = "spark.job.description"
_SECONDS_BETWEEN_STARTS = 0.05  # So that Spark queues the jobs in their order.


class _Tags:
    """Marks the jobs that a thread starts, so that just those can be cancelled."""

    def __init__(self, spark: "SparkSession") -> None:
        self._spark: Any = spark
        # A classic session's own tags will not do: Spark 3 has none, and Spark 4 cancels only the calling thread's.
        self._is_classic = not is_connect(spark)
        self._is_classic_3 = self._is_classic and spark.version.startswith("3.")

    def marked(self, action: Callable[[], Result], tag: str) -> Callable[[], Result]:
        """Wrap an action for another thread. It keeps the caller's job group, pool and tags, and gains this tag."""

        def tagged() -> Result:
            self._spark.sparkContext.addJobTag(tag)
            return action()

        if not self._is_classic:
            return partial(self._with_tags, {*self._spark.getTags(), tag}, action)
        if self._is_classic_3:
            return inheritable_thread_target(tagged)
        return inheritable_thread_target(self._spark)(tagged)

    def _with_tags(self, tags: set[str], action: Callable[[], Result]) -> Result:
        """pyspark's own wrapper would make the session the process's default, and fails once any other is stopped."""
        for tag in tags:
            self._spark.addTag(tag)
        return action()

    def cancel(self, tag: str) -> None:
        """Cancel the jobs that have a tag."""
        if self._is_classic:
            self._spark.sparkContext.cancelJobsWithTag(tag)
        else:
            self._spark.interruptTag(tag)


class Actions:
    """The actions of one run or study on one session."""

    def __init__(self, spark: "SparkSession") -> None:
        self.ticker = Ticker()
        self._spark = spark
        self._tags = _Tags(spark)
        self._label = "cascades"
        self._thread_name = f"cascades-{uuid.uuid4()}"
        self._show_share: Callable[[float], None] | None = None  # Where tasks cannot report for themselves.

    @contextmanager
    def watching(self, label: str, total: int, show: Show) -> Iterator[None]:
        """Meanwhile, name jobs after the label, and call `show` with how much of the total is done."""

        def show_share(share: float) -> None:
            show(int(total * min(share, 1)))

        with ExitStack() as cleanup:
            cleanup.callback(self._stop_watching)
            self._label = label
            if is_connect(self._spark):
                self._show_share = show_share
            else:
                self.ticker = cleanup.enter_context(listening(self._spark, show))
            yield

    def _stop_watching(self) -> None:
        self.ticker = Ticker()
        self._label = "cascades"
        self._show_share = None

    @contextmanager
    def _described(self, stages: Sequence[str]) -> Iterator[None]:
        """Spark copies a session's settings into the properties of each job, of which this is one."""
        conf = self._spark.conf
        try:
            earlier = conf.get(_DESCRIPTION, None)
            conf.set(_DESCRIPTION, f"{self._label}: {' → '.join(stages) or 'cached blocks'}")
        except AnalysisException:  # A managed service may allow only the settings that it knows.
            yield
            return
        try:
            yield
        finally:
            with suppress(Exception):  # If the session has ended, the error that matters is already on its way.
                if earlier is None:
                    conf.unset(_DESCRIPTION)
                else:
                    conf.set(_DESCRIPTION, earlier)

    @contextmanager
    def _counting_tasks(self, expected: int) -> Iterator[None]:
        """A Connect server tells its client of the tasks that have ended."""
        show_share = self._show_share
        if show_share is None or not hasattr(self._spark, "registerProgressHandler"):
            yield
            return

        def handler(stages: Iterable[Any] | None, **_: Any) -> None:
            if threading.current_thread().name.startswith(self._thread_name):  # Not for the caller's other jobs.
                show_share(sum(stage.num_completed_tasks for stage in stages or ()) / max(expected, 1))

        self._spark.registerProgressHandler(handler)  # type: ignore[arg-type]
        try:
            yield
        finally:
            self._spark.removeProgressHandler(handler)  # type: ignore[arg-type]

    def run(self, action: Callable[[], Result], stages: Sequence[str], tasks: int) -> Result:
        """Run one action, which has about so many tasks."""
        with self._counting_tasks(tasks), closing(self.run_each([action], stages, 1)) as results:
            return next(results)

    def run_each(
        self, actions: Sequence[Callable[[], Result]], stages: Sequence[str], at_once: int
    ) -> Generator[Result, None, None]:
        """Give the results of actions as they come. Closing the generator, or Ctrl-C, cancels those that are left."""
        tag = f"cascades-{uuid.uuid4()}"
        running: set[Future[Result]] = set()
        started = ended = 0
        with self._described(stages), ThreadPoolExecutor(at_once, self._thread_name) as pool:
            try:
                while ended < len(actions):
                    if started < len(actions) and len(running) < at_once:
                        running.add(pool.submit(self._tags.marked(actions[started], tag)))
                        started += 1
                    can_start_more = started < len(actions) and len(running) < at_once
                    timeout = _SECONDS_BETWEEN_STARTS if can_start_more else None
                    for job in wait(running, timeout, FIRST_COMPLETED).done:
                        running.remove(job)
                        ended += 1
                        result = job.result()
                        if self._show_share:
                            self._show_share(ended / len(actions))
                        yield result
            finally:
                while running:  # Again and again, as a job may not have reached Spark yet.
                    with suppress(Exception):  # If the session has ended, its jobs fail by themselves.
                        self._tags.cancel(tag)
                    running = wait(running, 0.2).not_done
