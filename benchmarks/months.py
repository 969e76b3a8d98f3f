"""Made-up months with Reddit's proportions, as narrow Parquet, at any size.

A thread has 12 comments on average, with a heavy tail. There are 200,000 subreddits, of which the 1,000 largest hold
60% of the threads. Ids rise with time, and rows are in order of time. Most replies follow within hours and some
after days, so threads run into the next month; and each month adds a reply to one in 500 of all earlier threads.
Half of the replies to comments come from the person who was just answered, and one comment in 20 has no author.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cascade_udfs.trees.compiled import Ints, compiled
from cascade_udfs.trees.labels import base36_column

COMMENTS_PER_THREAD, SUBREDDITS, LATE_ONE_IN = 12, 200_000, 500
_FIRST_POST, _FIRST_COMMENT = int("100000", 36), int("j000000", 36)
_SLICE_COMMENTS = 1_000_000
_LARGEST_THREAD = 50_000
_USERS = 1 << 23
_DELETED = 0  # The user that stands for `[deleted]`.


@compiled
def _grow(sizes: Ints, posted: Ints, seed: int) -> tuple[Ints, Ints]:
    """Each comment's parent, as a place in the result or -1 for the post, and its time."""
    np.random.seed(seed)
    parents, times = np.empty(sizes.sum(), np.int64), np.empty(sizes.sum(), np.int64)
    first = 0
    for thread, size in enumerate(sizes):
        waits = np.sort(np.minimum(np.random.lognormal(9.0, 1.6, size), 20 * 86_400.0))
        for comment in range(size):
            parent = -1
            if comment and np.random.random() < 0.6:
                parent = first + np.random.randint(comment)
                if np.random.random() < 0.25:  # The parent of a comment is a popular node.
                    parent = parents[parent]
            parents[first + comment], times[first + comment] = parent, posted[thread] + int(waits[comment]) + comment
        first += size
    return parents, times


@compiled
def _choose_authors(sizes: Ints, parents: Ints, posters: Ints) -> Ints:
    """Give each comment's user. This goes on with the random numbers of `_grow`."""
    authors = np.empty(len(parents), np.int64)
    first = 0
    for thread, size in enumerate(sizes):
        for comment in range(first, first + size):
            parent = parents[comment]
            chance = np.random.random()
            if chance < 0.05:
                authors[comment] = _DELETED
            elif chance < 0.5 or parent < 0:
                authors[comment] = np.random.randint(1, _USERS)
            elif parents[parent] < 0:
                authors[comment] = posters[thread]
            else:
                authors[comment] = authors[parents[parent]]
        first += size
    return authors


def _posters(threads: Ints) -> Ints:
    return 1 + threads * 2_654_435_761 % (_USERS - 1)


def _user_names(users: Ints) -> pa.Array:
    """Give names of about Reddit's usual length."""
    return pc.if_else(users == _DELETED, "[deleted]", base36_column(users, "Reader_"))


class Archive:
    """Months that follow each other. Each file is made once, and kept in `folder`."""

    def __init__(self, folder: Path, comments: int, subreddits: int = SUBREDDITS) -> None:
        self.folder, self.threads = folder / f"months-of-{comments}", comments // COMMENTS_PER_THREAD
        if subreddits != SUBREDDITS:
            self.folder = folder / f"months-of-{comments}-in-{subreddits}"
        self.slices = max(comments // _SLICE_COMMENTS, 1)
        weights = np.cumsum(np.arange(1, subreddits + 1) ** -1.007)
        ranks = np.searchsorted(weights, np.random.default_rng(0).random(1 << 23) * weights[-1])
        self._names, self._ranks = pa.array([f"Community{rank * 7919 % 999_983}" for rank in range(subreddits)]), ranks

    def _subreddits(self, threads: Ints) -> pa.Array:
        return self._names.take(self._ranks[threads % len(self._ranks)])

    def subreddit_at(self, rank: int) -> str:
        """Give the name of a subreddit. The largest has the rank 0."""
        return self._names[rank].as_py()

    def _posted(self, threads: Ints) -> Ints:
        months, within = np.divmod(threads, self.threads)
        starts = (np.datetime64("2023-01") + np.arange(months.max() + 2)).astype("datetime64[s]").astype(np.int64)
        return starts[months] + within * np.diff(starts)[months] // self.threads

    def _threads_of(self, part: int) -> Ints:
        return np.arange(part * self.threads // self.slices, (part + 1) * self.threads // self.slices)

    def _slices(self, months: int) -> Iterator[tuple[int, Ints]]:
        """Each month's comments, a slice of time after another, as rows of thread, id, parent, time and user."""
        waiting, next_id = np.empty((5, 0), np.int64), _FIRST_COMMENT
        for part in range(months * self.slices):
            generator, threads, month = np.random.default_rng(part), self._threads_of(part), part // self.slices
            sizes = np.minimum(1 + generator.lognormal(1.16, 1.6, len(threads)), _LARGEST_THREAD).astype(np.int64)
            posted = self._posted(np.append(threads, threads[-1] + 1))
            parents, times = _grow(sizes, posted, part)
            ids = np.empty(len(times), np.int64)
            ids[np.argsort(times, kind="stable")] = next_id + np.arange(len(times))
            late = generator.integers(month * self.threads or 1, size=month * len(threads) // LATE_ONE_IN)
            late_ids = next_id + len(ids) + np.arange(len(late))
            next_id += len(ids) + len(late)
            grown = [np.repeat(threads, sizes), ids, np.where(parents < 0, -1, ids[parents]), times]
            added = [late, late_ids, np.full(len(late), -1), generator.integers(posted[0], posted[-1], len(late))]
            grown.append(_choose_authors(sizes, parents, _posters(threads)))
            added.append(generator.integers(1, _USERS, len(late)))
            waiting = np.hstack([waiting, grown, added])
            is_due = waiting[3] < posted[-1]
            due, waiting = waiting[:, is_due], waiting[:, ~is_due]
            yield month, due[:, np.argsort(due[3], kind="stable")]

    def _comment_rows(self, rows: Ints) -> pa.Table:
        threads, ids, parents, times, users = rows
        links = base36_column(_FIRST_POST + threads, "t3_")
        answered = pc.if_else(parents < 0, links, base36_column(np.abs(parents), "t1_"))
        columns = {"link_id": links, "id": base36_column(ids), "parent_id": answered, "created_utc": times}
        return pa.table(columns | {"subreddit": self._subreddits(threads), "author": _user_names(users)})

    def comments(self, months: int) -> list[Path]:
        """The first months' files of comments."""
        files = [self.folder / f"RC_{np.datetime64('2023-01') + month}.parquet" for month in range(months)]
        if all(file.with_suffix(".json").exists() for file in files):
            return files
        self.folder.mkdir(parents=True, exist_ok=True)
        slices, seen = self._slices(months), np.zeros(months * self.threads, np.bool_)
        for file in files:
            is_made, count, writer = file.with_suffix(".json").exists(), 0, None
            for _ in range(self.slices):
                rows = next(slices)[1]
                seen[rows[0]], count = True, count + rows.shape[1]
                if not is_made:
                    table = self._comment_rows(rows)
                    writer = writer or pq.ParquetWriter(
                        file, table.schema, compression="zstd", use_dictionary=["subreddit"]
                    )
                    writer.write_table(table, row_group_size=len(table))
            if writer:
                writer.close()
            file.with_suffix(".json").write_text(json.dumps({"comments": count, "cascades": int(seen.sum())}))
        return files

    def made(self, months: int) -> dict[str, int]:
        """How many comments and cascades the first months hold."""
        counts = [json.loads(file.with_suffix(".json").read_text()) for file in self.comments(months)]
        return {"comments": sum(each["comments"] for each in counts), "cascades": counts[-1]["cascades"]}

    def posts(self, month: int) -> Path:
        """The file of one month's posts. The first month is 0."""
        threads = np.arange(month * self.threads, (month + 1) * self.threads)
        columns = {"id": base36_column(_FIRST_POST + threads), "created_utc": self._posted(threads)}
        file = self.folder / f"RS_{np.datetime64('2023-01') + month}.parquet"
        if not file.exists():
            columns |= {"subreddit": self._subreddits(threads), "author": _user_names(_posters(threads))}
            pq.write_table(pa.table(columns), file, compression="zstd")
        return file

    def two_replies(self, months: int) -> Path:
        """A file with a reply to the oldest thread, and one to the newest."""
        threads = np.array([0, months * self.threads - 1])
        rows = np.array([threads, [36**8, 36**8 + 1], [-1, -1], self._posted(threads[[1, 1]]) + 1, [1, 2]])
        pq.write_table(self._comment_rows(rows), file := self.folder / "two-replies.parquet")
        return file
