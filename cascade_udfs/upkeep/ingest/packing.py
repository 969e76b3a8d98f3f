"""A task packs batches of rows into runs, and stores the runs as pieces. Small inputs share pieces."""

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

# So much is packed at a time. More rows make longer runs, and need more memory.
_PACKED_ROWS = 1_000_000
_PACKED_BYTES = 128 << 20
_SAMPLE_ROWS = 128


def _empty_sample() -> NDArray[np.uint32]:
    return np.empty(0, "<u4")


@dataclass
class Fingerprint:
    """A fingerprint tells whether two inputs have the same rows, and about how many they share."""

    checksum: int = 0
    author_checksum: int = 0
    authored: int = 0  # Rows with a known author.
    sample: NDArray[np.uint32] = field(default_factory=_empty_sample)  # The rows' smallest hashes.

    def add(self, more: "Fingerprint") -> None:
        """Take in more rows. Their `sample` may hold all their hashes, in any order."""
        self.checksum = (self.checksum + more.checksum) % 2**64
        self.author_checksum = (self.author_checksum + more.author_checksum) % 2**64
        self.authored += more.authored

        hashes = more.sample
        if len(self.sample) == _SAMPLE_ROWS:
            hashes = hashes[hashes < self.sample[-1]]
        elif len(hashes) > 100 * _SAMPLE_ROWS:  # Sorting them all would take longer than packing them.
            rank = 50 * _SAMPLE_ROWS
            threshold = np.partition(hashes, rank)[rank]
            lowest = np.unique(hashes[hashes < threshold])
            if len(lowest) >= _SAMPLE_ROWS:
                hashes = lowest
        self.sample = np.union1d(self.sample, hashes)[:_SAMPLE_ROWS].astype("<u4")


def share_kept(old_sample: bytes, new_sample: bytes) -> float | None:
    """Estimate what share of an old input's rows a new one has. Give None if their samples do not tell."""
    old_hashes = np.frombuffer(old_sample, "<u4")
    new_hashes = np.frombuffer(new_sample, "<u4")
    if len(new_hashes) == _SAMPLE_ROWS:  # A full sample says nothing of hashes past its last.
        old_hashes = old_hashes[old_hashes <= new_hashes[-1]]
    if not len(old_hashes):
        return None
    return float(np.isin(old_hashes, new_hashes).mean())


class Packer:
    """A packer gathers runs, and writes them as a piece whenever there are enough."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._written: list[Piece] = []
        self._runs: list[pa.Table] = []
        self._replies = 0
        self._bytes = 0

    def _pack(self, number: int, batches: list[pa.RecordBatch], fingerprint: Fingerprint) -> None:
        """Turn the batches into runs. The list is emptied first, which frees their memory."""
        rows = batches[0] if len(batches) == 1 else as_batch(pa.Table.from_batches(batches))
        batches.clear()

        packed = pack(rows)
        hashes = packed.identities.astype(np.uint32)
        fingerprint.add(Fingerprint(packed.checksum, packed.author_checksum, packed.authored, hashes))
        self._runs.append(packed.runs.append_column("input", pa.repeat(number, len(packed.runs))))
        self._replies += len(rows)
        self._bytes += packed.runs.nbytes
        if self._replies >= pieces.PIECE_REPLIES or self._bytes >= pieces.PIECE_BYTES:
            self.finish()

    def add(self, number: int, batches: Iterable[pa.RecordBatch]) -> Fingerprint:
        """Store the rows of one input, and give their fingerprint."""
        fingerprint = Fingerprint()
        waiting = []
        waiting_rows = 0
        waiting_bytes = 0
        for batch in batches:
            if not len(batch):
                continue
            waiting.append(batch)
            waiting_rows += len(batch)
            waiting_bytes += batch.get_total_buffer_size()
            if waiting_rows >= _PACKED_ROWS or waiting_bytes >= _PACKED_BYTES:
                self._pack(number, waiting, fingerprint)
                waiting_rows = 0
                waiting_bytes = 0
        if waiting:
            self._pack(number, waiting, fingerprint)
        return fingerprint

    def finish(self) -> list[Piece]:
        """Write what has been gathered, and give every piece so far."""
        if self._runs:
            runs = pa.concat_tables(self._runs)
            self._runs = []
            self._replies = 0
            self._bytes = 0
            self._written += pieces.write_pieces(self._folder, runs, set_tail_apart=True)
        return self._written
