"""Made-up Reddit archives, grown with known models and parameters."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import zstandard

from cascade_udfs.demo.authors import authors_of, with_bot
from cascade_udfs.growth.simulate import grow
from cascade_udfs.trees.labels import base36

_FIRST_POST, _FIRST_COMMENT = int("5m0000", 36), int("dc00000", 36)
_WINDOW_LOG = 31


class Planted(NamedTuple):
    """A made-up subreddit. Thread sizes have a power-law tail, which starts near `typical_size`."""

    subreddit: str
    model: str
    parameters: dict[str, float]
    threads: int
    typical_size: float = 6.0
    answers_back: float = 0.2  # The chance that a reply to a comment is by the person whom that comment answered.
    has_bot: bool = False  # Whether a bot adds a first comment to each thread that was grown.


def _threads(planted: Planted, generator: np.random.Generator, largest: int) -> Iterable[np.ndarray]:
    """Parent arrays, as one matrix for each size."""
    sizes = np.minimum(2 + (generator.pareto(1.7, planted.threads) * planted.typical_size).astype(int), largest)
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        trees = grow(planted.model, None, size, count, int(generator.integers(2**62)), planted.parameters)
        if planted.has_bot:
            trees = with_bot(trees)
        yield trees


def made_up_rows(
    subreddits: Sequence[Planted], months: int, seed: int, largest: int = 5000, has_authors: bool = False
) -> pd.DataFrame:
    """Posts and comments from January 2017 on, in order of time, with ids as integers that rise with it.

    The columns are link_id, id, parent_id (-1 for the post), created_utc, subreddit, is_post and month, and author
    if it is asked for. Most replies follow within minutes and a few after weeks, so some threads run into later months.
    """
    generator = np.random.default_rng(seed)
    for_authors = np.random.default_rng([seed, 1])  # A stream of their own, so that they change no tree.
    start, end = (np.datetime64("2017-01") + np.array([0, months])).astype("datetime64[s]").astype(int)
    parts, first = [], 0
    for planted in subreddits:
        for trees in _threads(planted, generator, largest):
            count, size = trees.shape
            waits = (1 + generator.pareto(0.8, trees.shape) * 200).astype(np.int64)
            posted = generator.integers(start, end - size, (count, 1))
            times = np.minimum(posted + np.cumsum(waits, axis=1) - waits[:, :1], end - size + np.arange(size))
            roots = first + size * np.arange(count)[:, None]
            columns = {
                "root": np.repeat(roots, size),
                "parent": (roots + trees).ravel(),
                "created_utc": times.ravel(),
            }
            if has_authors:
                columns["author"] = authors_of(trees, planted.answers_back, planted.has_bot, for_authors).ravel()
            parts.append(pd.DataFrame(columns | {"subreddit": planted.subreddit}))
            first += trees.size
    nodes = pd.concat(parts, ignore_index=True)
    is_post = (nodes.root == nodes.index).to_numpy()
    ids = nodes.created_utc.groupby(is_post).rank(method="first").to_numpy(np.int64)
    ids += np.where(is_post, _FIRST_POST, _FIRST_COMMENT)
    rows = nodes.assign(
        link_id=ids[nodes.root],
        id=ids,
        parent_id=np.where(is_post | (nodes.parent == nodes.root), -1, ids[nodes.parent]),
        is_post=is_post,
        month=nodes.created_utc.to_numpy().astype("datetime64[s]").astype("datetime64[M]").astype(str),
    )
    return rows.drop(columns=["root", "parent"]).sort_values(["created_utc", "id"], ignore_index=True)


def dump_fields(rows: pd.DataFrame) -> Iterable[dict[str, object]]:
    """The fields of each row that matter, as the dumps have them."""
    ids = zip(base36(rows.link_id), base36(rows.id), base36(rows.parent_id), strict=True)
    for (link, own, parent), row in zip(ids, rows.itertuples(), strict=True):
        fields: dict[str, object] = {"id": own, "created_utc": row.created_utc, "subreddit": row.subreddit}
        if "author" in rows:
            fields["author"] = row.author
        if row.is_post:
            yield {**fields, "title": "A made-up post"}
        else:
            answered = f"t3_{link}" if row.parent_id < 0 else f"t1_{parent}"
            yield {**fields, "link_id": f"t3_{link}", "parent_id": answered, "body": "A made-up comment."}


def write_dump(path: Path, lines: Iterable[bytes]) -> None:
    """Compress lines as the dumps are: one zstd frame with a 2 GiB window and a checksum."""
    parameters = zstandard.ZstdCompressionParameters.from_level(3, window_log=_WINDOW_LOG, write_checksum=True)
    with zstandard.ZstdCompressor(compression_params=parameters).stream_writer(path.open("wb")) as dump:
        for line in lines:
            dump.write(line)


def write_archive(folder: Path, rows: pd.DataFrame) -> None:
    """One file of comments and one of posts for each month."""
    folder.mkdir(parents=True, exist_ok=True)
    for (month, is_post), part in rows.groupby(["month", "is_post"]):
        lines = (json.dumps(fields).encode() + b"\n" for fields in dump_fields(part))
        write_dump(folder / f"{'RS' if is_post else 'RC'}_{month}.zst", lines)
