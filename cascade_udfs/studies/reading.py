"""Reading files and pandas frames in this process, with the job's readers and repairs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import pandas as pd
import pyarrow as pa

from cascade_udfs.errors import CascadesError, WrongCall, listed
from cascade_udfs.job.inputs import OUTPUTS, no_such_input, warn_of_left_out
from cascade_udfs.progress import Console
from cascade_udfs.readers.cells.id_kinds import IdKind, ids_of_all
from cascade_udfs.readers.frames import kind_of_ids_in_frame, read_frame
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import kinds_of_ids_in, read_file
from cascade_udfs.readers.sources.discover import find_inputs
from cascade_udfs.readers.sources.files import InputFile
from cascade_udfs.readers.tally import Tally
from cascade_udfs.settings import Settings
from cascade_udfs.trees.runs import pack

MAX_ROWS, MAX_BYTES = 20_000_000, 2 << 30
_LINES_SHOWN = 5

Reader: TypeAlias = InputFile | pd.DataFrame | pa.Table


class Read(NamedTuple):
    """One input. A damaged one that was skipped has no runs."""

    runs: list[pa.Table]
    tally: Tally


def _too_large(what: str) -> CascadesError:
    return CascadesError(
        f"the input is past the limit of {what} for measuring in memory. "
        "Use `cascades run INPUT --out OUT`, or cu.run in Python, which take any size"
    )


def files_of(settings: Settings, console: Console) -> dict[str, Reader]:
    """Give each file that the inputs name."""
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
    return {file.name: file for file in found.files}


def read_options(settings: Settings) -> ReadOptions:
    """Give the options that a first run into a new OUT would read with."""
    ids = settings.ids or "reddit"
    return ReadOptions(ids, subreddits=settings.subreddits, max_bad_rows=settings.max_bad_rows, **settings.read_with)


def kinds_of_ids(readers: dict[str, Reader], settings: Settings) -> Iterator[IdKind]:
    """Say what some inputs show of their ids."""
    options = read_options(settings)
    files = []
    for reader in readers.values():
        if isinstance(reader, InputFile):
            files.append(reader)
        else:
            yield kind_of_ids_in_frame(reader, options)
    yield from kinds_of_ids_in(files, options)


def with_ids(settings: Settings, kinds: Iterable[IdKind]) -> Settings:
    """Give settings that have a kind of ids: the one that was asked for, or else the one that the inputs show."""
    return replace(settings, ids=settings.ids or ids_of_all(kinds))


def _batches(reader: Reader, options: ReadOptions, tally: Tally) -> Iterator[pa.RecordBatch]:
    if isinstance(reader, InputFile):
        return read_file(reader, options, tally)
    return read_frame(reader, options, tally)


def is_kept(name: str, tally: Tally, settings: Settings, console: Console, inputs: int) -> bool:
    """Say whether the rows of one of so many inputs count, as --on-damage has it."""
    if not tally.damage:
        return True
    if settings.on_damage == "fail":
        message = f"{name}: {tally.damage}"
        if inputs > 1:
            message += ". To go on without it, add --on-damage skip"
        raise CascadesError(message)
    if settings.on_damage == "salvage":
        console.warn(f"{name} is damaged, and was read up to the damage: {tally.damage}")
        return True
    console.warn(f"{name} is damaged, and was skipped: {tally.damage}")
    return False


def read_all(readers: dict[str, Reader], settings: Settings, console: Console) -> dict[str, Read]:
    """Read each input, and pack its rows into runs."""
    options = read_options(settings)
    by_name = {}
    rows = 0
    for name, reader in readers.items():
        tally = Tally()
        runs = []
        for batch in filter(len, _batches(reader, options, tally)):
            rows += len(batch)
            if rows > MAX_ROWS:
                raise _too_large(f"{MAX_ROWS:,} rows")
            runs.append(pack(batch).runs)
        if is_kept(name, tally, settings, console, len(readers)):
            by_name[name] = Read(runs, tally)
        else:
            by_name[name] = Read([], Tally(damage=tally.damage))
    return by_name


def _where(tally: Tally, reason: str) -> str:
    lines = [f"{line:,}" for line, why in tally.rejects if why.startswith(reason)]
    if not lines:
        return ""
    shown = lines[:_LINES_SHOWN]
    if tally.rejected[reason] > _LINES_SHOWN:
        shown.append("…")
    return f" (line {', '.join(shown)})"


def tell_of(tallies: dict[str, Tally], console: Console) -> None:
    """Warn of whatever was rejected, repaired or guessed."""
    noted = defaultdict(list)
    for name, tally in tallies.items():
        for note in tally.notes:
            noted[note].append(name)
        for reason, count in tally.rejected.items():
            console.warn(f"{name}: rejected {count:,} of {tally.rows:,} rows: {reason}{_where(tally, reason)}")
    for note, names in noted.items():
        console.warn(f"{listed(names)}: {note}")
