"""Made-up rows, the files that hold them, and the tables that come back."""

import bz2
import csv
import gzip
import hashlib
import io
import json
import lzma
import random
import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import zstandard

from cascade_udfs.job.inputs import OUTPUTS
from cascade_udfs.readers.options import ROLES, ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.sources.discover import find_inputs
from cascade_udfs.readers.tally import Tally

JANUARY = 1483228800  # 2017
MONTH = 30 * 86400
SUBREDDITS = ["science"] * 5 + [
    "Science",
    "AskReddit",
    "AskReddit",
    "AskReddit",
    "reddit.com",
    "null",
    "u_some-name",
    None,
]


def b36(number):
    return np.base_repr(number, 36).lower()


def comment(own, parent="t3_p", link="t3_p", time=JANUARY, subreddit="science", **more):
    return {"id": own, "link_id": link, "parent_id": parent, "created_utc": time, "subreddit": subreddit, **more}


def untidy_rows(seed, threads, months=3):
    """Threads with late replies, lost parents, cycles, repeats, wrong times, and posts that are not there."""
    rng, rows, next_id = random.Random(seed), [], int("c00000", 36)
    for thread in range(threads):
        link, subreddit = b36(int("5a000", 36) + thread), rng.choice(SUBREDDITS)
        time = JANUARY + thread * (months * MONTH - 86400) // threads
        if rng.random() < 0.6:
            rows.append({"id": link, "title": "t", "created_utc": time, "subreddit": rng.choice([subreddit, None])})
        ids = [
            b36(next_id + place) for place in range(min(int(rng.paretovariate(0.9) * 2) - 2 + rng.randrange(2), 130))
        ]
        next_id += len(ids)
        for place, own in enumerate(ids):
            time = min(time + rng.choice([0, 5, 60, 600] * 8 + [MONTH]), JANUARY + months * MONTH - 1)
            parent = f"t1_{rng.choice(ids[:place])}" if place and rng.random() < 0.6 else f"t3_{link}"
            if rng.random() < 0.02:
                parent = rng.choice(["t1_gone", "t3_other", f"t1_{own}", f"t1_{rng.choice(ids)}"])
            dated = time - 700 * (rng.random() < 0.01 and time > JANUARY + 700)
            rows += [comment(own, parent, f"t3_{link}", dated, subreddit, body="private words")] * rng.choice(
                [1] * 50 + [2]
            )
    rng.shuffle(rows)
    return rows


def with_authors(rows, seed=0):
    """The same rows by a few people, a bot and the deleted, in several spellings. Copies of a row agree."""
    names = ["AutoModerator", "[deleted]", "[removed]", "ann", "Ann", "u/ann", "bob", "BOB", "cy", "di", "ed", "flo"]
    authored = []
    for row in rows:
        rng = random.Random(f"{seed} {row['id']}")
        authored.append(row | {"author": rng.choice([*names, f"passer_by_{row['id']}", f"lurker_{row['id']}"])})
    return authored


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def zstd(content):
    """As the dumps are: a window of 2 GiB, which a streaming writer declares whatever the size."""
    parameters = zstandard.ZstdCompressionParameters(window_log=31, hash_log=12, chain_log=12, write_checksum=True)
    compressor = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    return compressor.compress(content) + compressor.flush()


def zst_blocks(content, rows_per_block=7):
    lines, blocks = content.splitlines(), []
    for start in range(0, len(lines), rows_per_block):
        rows = lines[start : start + rows_per_block]
        index = b"".join(struct.pack("<II", sum(map(len, rows[:i])), len(row)) for i, row in enumerate(rows))
        frame = zstandard.compress(struct.pack("<I", len(rows)) + index + b"".join(rows))
        blocks.append(struct.pack("<I", len(frame)) + frame)
    return b"".join(blocks)


COMPRESSIONS = {"zst": zstd, "gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


def delimited(rows, **dialect):
    text = io.StringIO(newline="")
    writer = csv.DictWriter(text, list(rows[0]), **dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def by_file(rows):
    files = {}
    for row in rows:
        month = f"{datetime.fromtimestamp(row['created_utc'], UTC):%Y-%m}"
        files.setdefault(f"{'RC' if 'link_id' in row else 'RS'}_{month}.zst", []).append(row)
    return dict(sorted(files.items()))


def write(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(zstd(json_lines(rows)))
    return path


def write_months(folder, rows):
    return [write(folder / name, part) for name, part in by_file(rows).items()]


def read(path, content=None, **options):
    """What the readers make of a file or folder, without Spark: its rows as tuples, and the last tally."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    rows, tally = [], None
    for file in find_inputs([str(path)], OUTPUTS).files:
        tally = Tally()
        for batch in read_file(file, ReadOptions(**options), tally):
            rows += zip(*batch.select(ROLES).to_pydict().values(), strict=True)
    return rows, tally


def stored(rows):
    """The tuples that `read` should give for rows in the dumps' own form."""

    def one(row):
        if "link_id" not in row:
            return int(row["id"], 36), None, None, row["created_utc"], row["subreddit"]
        parent = row["parent_id"]
        parent = None if parent in (None, row["link_id"]) else -2 if parent.startswith("t3_") else int(parent[3:], 36)
        return int(row["link_id"][3:], 36), int(row["id"], 36), parent, row["created_utc"], row["subreddit"]

    return list(map(one, rows))


def table(out, name):
    rows = pd.read_parquet(Path(out) / name)
    rows = rows.astype({"month": str}) if "month" in rows else rows
    return rows.sort_values(list(rows.columns[:4]), ignore_index=True)


def assert_same(found, wanted):
    pd.testing.assert_frame_equal(found[list(wanted.columns)], wanted, check_dtype=False, check_exact=True)


def record(out):
    return json.loads((Path(out) / "run.json").read_text())


def snapshot(folder):
    """Every file's time and content."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): (p.stat().st_mtime_ns, hashlib.sha1(p.read_bytes()).digest()) for p in files}
