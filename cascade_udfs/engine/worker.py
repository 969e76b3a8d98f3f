"""A transform of blocks as the function that `mapInPandas` takes. This runs on executors."""

import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from cascade_udfs.engine.base import told_to
from cascade_udfs.engine.blocks import Block
from cascade_udfs.engine.ticker import Ticker

_BATCH_BYTES = 4 << 20


@contextmanager
def as_task(ticker: Ticker) -> Iterator[None]:
    """Meanwhile, keep to the one core that Spark has given this task, and report its progress."""
    threads = pa.cpu_count()
    pa.set_cpu_count(1)
    try:
        with told_to(replace(ticker).advance):
            yield
    finally:
        pa.set_cpu_count(threads)
        # Before each task, Spark has Python read the index of every zip on its path again, once for each importer.
        for path, importer in list(sys.path_importer_cache.items()):
            if isinstance(importer, zipimport.zipimporter):
                del sys.path_importer_cache[path]


def blocks_in(frames: Iterable[pd.DataFrame]) -> Iterator[Block]:
    """Give the rows of a partition as blocks."""
    for frame in frames:
        yield from map(Block, frame["kind"], frame["part"].tolist(), frame["data"])


def in_batches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """Give blocks a few megabytes at a time."""
    batch: list[Block] = []
    size = 0
    for block in blocks:
        batch.append(block)
        size += len(block.data)
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def pandas_udf_of(
    blocks_of: Callable[[Iterable[pd.DataFrame]], Iterable[Block]], name: str, ticker: Ticker
) -> Callable[[Any], Iterator[pd.DataFrame]]:
    """Wrap a function that makes a partition's blocks. Spark's plan and UI show it by `name`."""

    def udf(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        with as_task(ticker):
            for batch in in_batches(blocks_of(frames)):
                yield pd.DataFrame(batch, columns=Block._fields)

    udf.__name__ = name
    return udf
