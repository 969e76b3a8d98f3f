"""What one would write without this project."""

import io
import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import zstandard

_DUCKDB = """
import duckdb, sys
columns = dict(link_id='varchar', id='varchar', parent_id='varchar', created_utc='bigint', subreddit='varchar')
duckdb.sql('set enable_progress_bar = false')
duckdb.sql(f"copy (from read_ndjson('/dev/stdin', columns={columns})) to '{sys.argv[1]}' (compression zstd)")
"""


def zstd_test(files: Sequence[Path]) -> None:
    """`zstd -t` on all the files at once."""
    for process in [subprocess.Popen(["zstd", "-tq", "--long=31", file]) for file in files]:
        assert process.wait() == 0


def zstd_into_duckdb(files: Sequence[Path], folder: Path) -> None:
    """For all the files at once, `zstd -dc` piped into DuckDB, which writes the same five columns."""
    folder.mkdir()
    processes = []
    for file in files:
        source = subprocess.Popen(["zstd", "-dcq", "--long=31", file], stdout=subprocess.PIPE)
        sink = subprocess.Popen([sys.executable, "-c", _DUCKDB, folder / f"{file.stem}.parquet"], stdin=source.stdout)
        processes += [sink, source]
    assert not any(process.wait() for process in processes)


def sort_with_duckdb(file: Path, target: Path) -> None:
    """Sort a Parquet file by `link_id` into another."""
    with duckdb.connect(config={"temp_directory": f"{target}.tmp"}) as db:
        db.sql("set enable_progress_bar = false")
        db.sql(f"copy (from '{file}' order by link_id) to '{target}' (format parquet)")


def recursive_virality(children: Mapping[Hashable, Sequence[Hashable]], node: Hashable) -> tuple[int, int, float]:
    """A node's descendants, its distances to them, and the virality of its subtree."""
    below = distance = 0
    virality = 0.0
    for child in children.get(node, ()):
        count, total, score = recursive_virality(children, child)
        below, distance, virality = below + count + 1, distance + total + count + 1, virality + score
    return below, distance, virality + (distance / below if below else 0)


def plain_python(files: Sequence[Path], target: Path) -> None:
    """zstandard, json, a dict per thread, networkx for the tree and recursion for its score."""
    threads: defaultdict[str, dict[str, tuple[str, str]]] = defaultdict(dict)
    for file in files:
        with file.open("rb") as raw:
            for line in io.TextIOWrapper(zstandard.ZstdDecompressor(max_window_size=2**31).stream_reader(raw)):
                row = json.loads(line)
                threads[row["link_id"]][f"t1_{row['id']}"] = row["parent_id"], row["subreddit"]
    rows = []
    for link, comments in threads.items():
        tree = nx.DiGraph((parent if parent in comments else link, own) for own, (parent, _) in comments.items())
        depth = max(nx.shortest_path_length(tree, link).values())
        rows.append((link, next(iter(comments.values()))[1], len(tree), depth, recursive_virality(tree.adj, link)[2]))
    pd.DataFrame(rows, columns=["link_id", "subreddit", "size", "depth", "virality"]).to_parquet(target)


def score_one_thread(rows: pd.DataFrame) -> pd.DataFrame:
    """For applyInPandas."""
    children, known = defaultdict(list), set(rows.id)
    for own, parent in zip(rows.id, rows.parent_id, strict=True):
        children[parent if parent in known else None].append(own)
    return pd.DataFrame({"link_id": rows.link_id[:1], "virality": recursive_virality(children, None)[2]})


def grow_with_numpy(gamma: float, size: int, count: int) -> list[float]:
    """The degree model with numpy's weighted choice, scored by recursion."""
    generator, scores = np.random.default_rng(0), []
    for _ in range(count):
        degrees, children = np.ones(size), defaultdict(list, {0: [1]})
        for node in range(2, size):
            weights = degrees[:node] ** gamma
            parent = generator.choice(node, p=weights / weights.sum())
            degrees[parent] += 1
            children[parent].append(node)
        scores.append(recursive_virality(children, 0)[2])
    return scores
