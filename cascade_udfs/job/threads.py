"""The rows of `cascades/` for small inputs: the job's readers, repairs and kernels, in this process and with no OUT."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import CascadesError, WrongCall, listed
from cascade_udfs.job.inputs import OUTPUTS, no_such_input, warn_of_left_out
from cascade_udfs.progress import Console
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.sources.discover import find_inputs
from cascade_udfs.readers.tally import Tally
from cascade_udfs.schemas import CASCADES
from cascade_udfs.settings import Settings
from cascade_udfs.steps.measure import orphans
from cascade_udfs.steps.measure.udfs import score_runs, with_link_ids
from cascade_udfs.trees.batches import month_name
from cascade_udfs.trees.runs import pack

MAX_ROWS, MAX_BYTES = 20_000_000, 2 << 30

Reader = Callable[[ReadOptions, Tally], Iterator[pa.RecordBatch]]


class Measured(NamedTuple):
    """`cascades` has the columns of that table and `month`, in order of thread."""

    cascades: pa.Table
    tallies: dict[str, Tally]  # By input.


def _too_large(what: str) -> CascadesError:
    return CascadesError(
        f"the input is past the limit of {what} for measuring in memory. "
        "Use `cascades run INPUT --out OUT`, or cu.run in Python, which take any size"
    )


def files_of(settings: Settings, console: Console) -> dict[str, Reader]:
    """A reader for each file that the inputs name."""
    found = find_inputs(settings.inputs, OUTPUTS)
    for missing in found.missing:
        raise no_such_input(missing)
    warn_of_left_out(console, found, found.outputs_met)
    if found.empty:
        console.warn(f"no data file was found in {listed(found.empty)}")
    if not found.files:
        raise (CascadesError if settings.inputs else WrongCall)(
            "there is no data file to read. Name a file of comments, or a folder that holds one"
        )
    if sum(file.size for file in found.files) > MAX_BYTES:
        raise _too_large(f"{MAX_BYTES >> 30} GiB")
    return {file.name: partial(read_file, file) for file in found.files}


def _read(readers: dict[str, Reader], settings: Settings, console: Console) -> tuple[list[pa.Table], dict[str, Tally]]:
    options = ReadOptions(settings.ids or "reddit", max_bad_rows=settings.max_bad_rows, **settings.read_with)
    runs, tallies, rows = [], {}, 0
    for number, (name, read) in enumerate(readers.items()):
        tally, own = Tally(), []
        for batch in filter(len, read(options, tally)):
            if (rows := rows + len(batch)) > MAX_ROWS:
                raise _too_large(f"{MAX_ROWS:,} rows")
            packed = pack(batch).runs
            own.append(packed.append_column("input", pa.repeat(number, len(packed))))
        if tally.damage and settings.on_damage == "fail":
            raise CascadesError(
                f"{name}: {tally.damage}" + ". To go on without it, add --on-damage skip" * (len(readers) > 1)
            )
        is_kept = not tally.damage or settings.on_damage == "salvage"
        if tally.damage:
            console.warn(
                f"{name} is damaged, and was {'read up to the damage' if is_kept else 'skipped'}: {tally.damage}"
            )
        tallies[name] = tally if is_kept else Tally(damage=tally.damage)
        runs += own * is_kept
    return runs, tallies


def _tell_of(tallies: dict[str, Tally], console: Console) -> None:
    noted = defaultdict(list)
    for name, tally in tallies.items():
        for note in tally.notes:
            noted[note].append(name)
        for reason, count in tally.rejected.items():
            lines = [f"{line:,}" for line, why in tally.rejects if why.startswith(reason)]
            where = f" (line {', '.join(lines[:5])}{', …' * (count > 5)})" * bool(lines)
            console.warn(f"{name}: rejected {count:,} of {tally.rows:,} rows: {reason}{where}")
    for note, names in noted.items():
        console.warn(f"{listed(names)}: {note}")


def measure(readers: dict[str, Reader], settings: Settings, console: Console) -> Measured:
    """Read and score. Whatever was rejected, repaired or guessed is told to the console."""
    parts, tallies = _read(readers, settings, console)
    _tell_of(tallies, console)
    if not any(tally.comments for tally in tallies.values()):
        cause = "only posts were found. Give the file of comments too" if parts else "no comments could be read"
        raise CascadesError(f"{listed([*tallies])}: {cause}")
    runs = pa.concat_tables(parts)
    threads, names = score_runs(runs, settings.orphans == "drop"), [*tallies]
    for warning in orphans.warnings_for({names[n]: each for n, each in orphans.by_input(runs, threads).items()}):
        console.warn(warning)
    threads = threads.filter(threads["size"].to_numpy() > 1)
    threads = threads if threads["link_id"].null_count else threads.sort_by("link_id")
    months, places = np.unique(threads["month"].to_numpy(), return_inverse=True)
    month = pa.array(map(month_name, months), pa.string()).take(places)
    return Measured(with_link_ids(threads).select(CASCADES.names).append_column("month", month), tallies)
