"""These tasks read input files and merge pieces.

Executors stream the files themselves, since Spark cannot open a 2 GiB zstd window.
"""

from collections.abc import Iterator
from contextvars import copy_context
from typing import NamedTuple

import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.errors import CascadesError, redacted
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.sources.files import WHOLE, InputFile, Part
from cascade_udfs.readers.tally import Tally
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.pieces import read_back, read_runs, write_pieces
from cascade_udfs.store.state import Piece
from cascade_udfs.upkeep.ingest.packing import Fingerprint, Packer

SMALL_BYTES = 16 << 20  # Smaller files share a task, and no part of a Parquet file is smaller.
_TASK_BYTES = 256 << 20  # A killed run loses the tasks that were under way.


class Share(NamedTuple):
    """A share is a whole file, or one part of a Parquet file, to be stored as the input of this number."""

    number: int
    file: InputFile
    part: Part = WHOLE

    @property
    def size(self) -> int:
        """The share has about so many bytes."""
        return self.file.size // self.part.of


class ShareResult(NamedTuple):
    """This is what a share held. It leaves out the file, whose file system only an executor may be able to unpickle."""

    number: int
    part: Part
    tally: Tally
    fingerprint: Fingerprint


class TaskResult(NamedTuple):
    """These shares were read, and these pieces hold their rows."""

    shares: list[ShareResult]
    pieces: list[Piece]


def _read_batches(share: Share, options: ReadOptions, tally: Tally) -> Iterator[pa.RecordBatch]:
    """Yield the share's rows, and report its bytes as they are read."""
    bytes_reported = 0
    task_context = copy_context()

    def report(bytes_read: int) -> None:
        nonlocal bytes_reported
        advance(bytes_read - bytes_reported)
        bytes_reported = bytes_read

    def report_from_any_thread(bytes_read: int) -> None:
        # The reader has a thread of its own, and `advance` reaches the task's listener only in the task's context.
        task_context.copy().run(report, bytes_read)

    try:
        yield from read_file(share.file, options, tally, report_from_any_thread, share.part)
    except OSError as error:  # Not damage: the network or the disk may work again, so Spark may retry.
        raise CascadesError(f"{share.file.name}: could not be read ({redacted(str(error))}). Run again") from None
    report(share.size)


def read_shares(folder: Folder, options: ReadOptions, stop_at_damage: bool, shares: list[Share]) -> TaskResult:
    """Read some shares of input files, and store their rows in OUT.

    It takes the shares in the order in which to read them. With `stop_at_damage`, a damaged one is the last.
    It gives the tally and fingerprint of each share that it read, and the pieces that it wrote.
    """
    packer = Packer(folder)
    results = []
    for share in shares:
        tally = Tally()
        fingerprint = packer.add(share.number, _read_batches(share, options, tally))
        results.append(ShareResult(share.number, share.part, tally, fingerprint))
        if tally.damage and stop_at_damage:
            break
    return TaskResult(results, packer.finish())


class Merge(NamedTuple):
    """The threads from `low` up to but not including `high` are to be copied out of these pieces."""

    sources: list[Piece]
    low: int
    high: int


class Merged(NamedTuple):
    """These pieces were written, and these counts of replies account for the range."""

    pieces: list[Piece]
    read_back: int  # From the new pieces.
    left_out: int  # Of inputs that are not kept.


def merge_pieces(folder: Folder, kept_inputs: Numbers, merge: Merge) -> Merged:
    """Write a range of threads again, with only the rows of the inputs that are kept.

    It takes the range, and the pieces that hold it. It gives the new piece, or none if no row is left.
    """
    all_inputs = Numbers.union(piece.inputs for piece in merge.sources)
    runs = read_runs(folder, merge.sources, all_inputs, merge.low, merge.high)
    is_kept = kept_inputs.holds_each(runs["input"].to_numpy())
    left_out = int(runs["rows"].to_numpy()[~is_kept].sum())
    if left_out:
        runs = runs.filter(is_kept)
    written = write_pieces(folder, runs)
    return Merged(written, read_back(folder, written).total(), left_out)
