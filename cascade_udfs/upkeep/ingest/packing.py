"""A task's way from batches of rows to stored pieces. Small inputs share pieces."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cascade_udfs.store import pieces
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Piece
from cascade_udfs.trees.columns import as_batch
from cascade_udfs.trees.runs import pack

_PACKED_ROWS, _PACKED_BYTES = 1_000_000, 128 << 20  # At a time. More rows make longer runs, and need more memory.
_SAMPLE_ROWS = 128


@dataclass
class Fingerprint:
    """What tells whether two inputs have the same rows, and about how many they share."""

    checksum: int = 0
    sample: NDArray[np.uint32] = field(default_factory=lambda: np.empty(0, "<u4"))  # The rows' smallest hashes.

    def add(self, checksum: int, hashes: NDArray[np.uint32]) -> None:
        """Take in more rows."""
        self.checksum = (self.checksum + checksum) % 2**64
        if len(self.sample) == _SAMPLE_ROWS:
            hashes = hashes[hashes < self.sample[-1]]
        elif len(hashes) > 100 * _SAMPLE_ROWS:  # Sorting them all would take longer than packing them.
            lowest = np.unique(hashes[hashes < np.partition(hashes, 50 * _SAMPLE_ROWS)[50 * _SAMPLE_ROWS]])
            hashes = lowest if len(lowest) >= _SAMPLE_ROWS else hashes
        self.sample = np.union1d(self.sample, hashes)[:_SAMPLE_ROWS].astype("<u4")


def share_kept(old: bytes, new: bytes) -> float | None:
    """From two inputs' samples, about what share of the old one's rows the new one has. None if they do not tell."""
    before, after = np.frombuffer(old, "<u4"), np.frombuffer(new, "<u4")
    comparable = before[before <= after[-1]] if len(after) == _SAMPLE_ROWS else before
    return float(np.isin(comparable, after).mean()) if len(comparable) else None


class Packer:
    """Gathers runs, and writes them as a piece whenever there are enough."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._written: list[Piece] = []
        self._runs: list[pa.Table] = []
        self._replies = self._bytes = 0

    def _pack(self, number: int, batches: list[pa.RecordBatch], fingerprint: Fingerprint) -> None:
        rows = batches[0] if len(batches) == 1 else as_batch(pa.Table.from_batches(batches))
        batches.clear()
        packed = pack(rows)
        fingerprint.add(packed.checksum, packed.identities.astype(np.uint32))
        self._runs.append(packed.runs.append_column("input", pa.repeat(number, len(packed.runs))))
        self._replies += len(rows)
        self._bytes += packed.runs.nbytes
        if self._replies >= pieces.PIECE_REPLIES or self._bytes >= pieces.PIECE_BYTES:
            self.finish()

    def add(self, number: int, batches: Iterable[pa.RecordBatch]) -> Fingerprint:
        """Store the rows of one input."""
        fingerprint, waiting, rows, size = Fingerprint(), [], 0, 0
        for batch in filter(len, batches):
            waiting.append(batch)
            rows, size = rows + len(batch), size + batch.get_total_buffer_size()
            if rows >= _PACKED_ROWS or size >= _PACKED_BYTES:
                self._pack(number, waiting, fingerprint)
                rows = size = 0
        if waiting:
            self._pack(number, waiting, fingerprint)
        return fingerprint

    def finish(self) -> list[Piece]:
        """Write what has been gathered. Returns every piece so far."""
        if self._runs:
            runs, self._runs, self._replies, self._bytes = pa.concat_tables(self._runs), [], 0, 0
            self._written += pieces.write_pieces(self._folder, runs, set_tail_apart=True)
        return self._written
