"""From inputs to measured threads, which stay where they were measured."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs import schemas
from cascade_udfs.engine import machine
from cascade_udfs.engine.base import Blocks, Engine
from cascade_udfs.engine.blocks import Block
from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.errors import CascadesError, listed
from cascade_udfs.progress import Console
from cascade_udfs.readers.tally import Tally
from cascade_udfs.settings import Settings
from cascade_udfs.steps.measure import orphans, pipeline, udfs
from cascade_udfs.steps.measure.coverage import Coverage, check_coverage
from cascade_udfs.steps.measure.orphans import OrphanCount
from cascade_udfs.steps.measure.udfs import Totals
from cascade_udfs.studies.reading import Read, Reader, kinds_of_ids, read_all, tell_of, with_ids
from cascade_udfs.trees.view import View


class Measured(NamedTuple):
    """The start of a study."""

    threads: Blocks  # Cached blocks of THREADS.
    totals: list[Totals]  # One for each part.
    tallies: dict[str, Tally]  # By input, in the order of their numbers.
    ids: str  # The kind that they were read as.


def local_engine() -> LocalEngine:
    """Give an engine that uses every core of this machine."""
    cores = machine.cores()
    return LocalEngine(cores, threads=cores)


def runs_of(inputs: dict[str, Read], parts: int) -> Iterator[Block]:
    """Give the RUNS of inputs that were read in this process. They are numbered from 0."""
    for number, read in enumerate(inputs.values()):
        if read.runs:
            yield from udfs.address_runs(pa.concat_tables(read.runs), number, parts)


def judge(measured: Measured, view: View, console: Console) -> None:
    """Warn of what a user should look at. Refuse inputs that lack comments, or authors that the view needs."""
    tallies = measured.tallies
    tell_of(tallies, console)
    names = list(tallies)
    if not any(tally.comments or tally.filtered for tally in tallies.values()):
        if any(tally.posts for tally in tallies.values()):
            raise CascadesError(f"{listed(names)}: only posts were found. Give the file of comments too")
        raise CascadesError(f"{listed(names)}: no comments could be read")
    by_input: dict[str, OrphanCount] = {}
    coverage = Coverage()
    for totals in measured.totals:
        coverage += totals.coverage
        for number, counts in totals.by_input.items():
            by_input[names[number]] = by_input.get(names[number], OrphanCount()) + counts
    for warning in [*check_coverage(view, coverage), *orphans.warnings_for(by_input)]:
        console.warn(warning)


def measure_here(
    engine: Engine, readers: dict[str, Reader], settings: Settings, console: Console, cleanup: ExitStack
) -> Measured:
    """Read inputs in this process, and score their threads."""
    settings = with_ids(settings, kinds_of_ids(readers, settings))
    inputs = read_all(readers, settings, console)
    tallies = {name: read.tally for name, read in inputs.items()}
    rows = sum(tally.comments + tally.posts for tally in tallies.values())
    parts = pipeline.parts_for(engine, rows)
    runs = engine.frame_of(list(runs_of(inputs, parts)))
    with engine.progress(console, "measure", rows, "rows"):
        scored = cleanup.enter_context(pipeline.measure(runs, parts, settings.view).cached())
    measured = Measured(scored.only(udfs.THREADS), scored.values(udfs.TOTALS), tallies, str(settings.ids))
    judge(measured, settings.view, console)
    return measured


def in_order_of_thread(cascades: pa.Table, ids: str) -> pa.Table:
    """Sort rows of `cascades` by their ids. Reddit's are numbers, so the shorter ones come first."""
    if ids == "opaque":
        return cascades.sort_by("link_id")
    keys = pa.table({"length": pc.binary_length(cascades["link_id"]), "link_id": cascades["link_id"]})
    return cascades.take(pc.sort_indices(keys, [("length", "ascending"), ("link_id", "ascending")]))


def measure_in_memory(
    readers: dict[str, Reader], settings: Settings, console: Console
) -> tuple[pa.Table, dict[str, Tally]]:
    """Give the rows of `cascades` and each input's tally, with no Spark."""
    with ExitStack() as cleanup:
        measured = measure_here(local_engine(), readers, settings, console, cleanup)
        threads = pa.concat_tables([schemas.THREADS.arrow.empty_table(), *measured.threads.values(udfs.THREADS)])
    return in_order_of_thread(udfs.as_cascades(threads.drop_columns("history")), measured.ids), measured.tallies
