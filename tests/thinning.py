"""Real and grown comments as plain tables, of which some can be lost at random."""

import bz2
import gzip
import io
import json
import lzma
from functools import cache

import numpy as np
import pandas as pd
import zstandard

import cascade_udfs as cu

COLUMNS = ["link_id", "id", "parent_id", "subreddit", "created_utc"]


def _unpacked(path):
    if path.suffix == ".zst":
        return zstandard.ZstdDecompressor(max_window_size=2**31).stream_reader(io.BytesIO(path.read_bytes())).read()
    return {".xz": lzma, ".bz2": bz2, ".gz": gzip}[path.suffix].decompress(path.read_bytes())


@cache
def archive_comments(data):
    rows = []
    for path in sorted((data / "archive").glob("RC_*")):
        rows.extend(map(json.loads, _unpacked(path).splitlines()))
    return pd.DataFrame(rows)[COLUMNS].astype({"created_utc": int})


def modern_comments(data):
    return pd.read_parquet(data / "modern/comments.parquet")[COLUMNS]


def grown_comments(model, gamma, threads, seed):
    sizes = np.minimum(2 + np.random.default_rng(seed).pareto(1.3, threads) * 4, 150).astype(int)
    rows = []
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        for number, parents in enumerate(cu.grow(model, gamma, size, count, seed + size)):
            link = f"{seed}-{size}-{number}"
            for node in range(1, size):
                parent = f"{link}-{parents[node]}" if parents[node] else link
                rows.append((link, f"{link}-{node}", parent))
    return pd.DataFrame(rows, columns=COLUMNS[:3])


def thinned(comments, loss, seed, **options):
    """The scores of the threads, once each comment is lost with that chance."""
    is_kept = np.random.default_rng(seed).random(len(comments)) >= loss
    return cu.measure_cascades(comments[is_kept], **options)
