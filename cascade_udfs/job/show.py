"""One thread of an OUT, rebuilt from its stored rows."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import CascadesError, WrongCall
from cascade_udfs.readers.options import ROLES
from cascade_udfs.schemas import CASCADES
from cascade_udfs.store import pieces, tables
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Measured
from cascade_udfs.trees.batches import forest_of, measure_batch, month_name, whole_threads
from cascade_udfs.trees.columns import as_batch
from cascade_udfs.trees.labels import base36, hash_labels
from cascade_udfs.trees.runs import pack, unpack
from cascade_udfs.trees.single import Tree
from cascade_udfs.trees.view import View

_URL = re.compile(r"(?:/comments/|/gallery/|redd\.it/)(\w+)")


class Thread(NamedTuple):
    """A cascade, and where it stands among those of its size."""

    scores: dict[str, Any]
    tree: Tree
    orphans: set[int]
    same_size: int
    rank: float


def _reddit_link(given: str) -> int:
    found = _URL.search(given)
    bare = (found[1] if found else given.strip()).lower().removeprefix("t3_")
    if not re.fullmatch(r"[0-9a-z]{1,13}", bare) or int(bare, 36) >= 2**63:
        raise WrongCall(f"{given!r} is not a thread's id, such as t3_17vsav0, or a Reddit URL that has /comments/ID")
    return int(bare, 36)


def _runs(store: Store, measured: Measured, link: int | str) -> pa.Table:
    if store.is_old:
        paths = (
            path for number in measured.inputs for path in tables.parquet_files(store.folder, store.old_replies[number])
        )
        found = list(filter(len, tables.scan(store.folder, paths, ROLES, ("link_id", [link]))))
        return pack(as_batch(pa.concat_tables(found))).runs if found else pa.table({})
    thread = hash_labels(pa.array([link])) if isinstance(link, str) else np.array([link])
    runs = pieces.read_runs(store.folder, store.pieces.values(), measured.inputs, threads=thread)
    return runs.filter(pc.equal(runs["link_id"], link)) if isinstance(link, str) else runs


def _rank(store: Store, size: int, virality: float) -> tuple[int, float]:
    """How many cascades have this size, and a virality's mid-rank among them."""
    total = below = tied = 0
    for rows in tables.scan_table(store, CASCADES, ["size", "virality"], ("size", [size])):
        scores = rows["virality"].to_numpy()
        total, below, tied = total + len(scores), below + (scores < virality).sum(), tied + (scores == virality).sum()
    return total, float(below + tied / 2) / max(total, 1)


def find_thread(store: Store, given: str) -> Thread:
    """The thread of an id or a URL, as it was last measured."""
    measured, out = store.state.measured, store.folder.name
    if not measured:
        raise CascadesError(f"{out} has not been measured. Run `cascades measure` first")
    link = given if measured.ids == "opaque" else _reddit_link(given)
    name = link if isinstance(link, str) else f"t3_{base36([link])[0]}"
    view = View(measured.orphans == "drop")
    batch = next(whole_threads(_runs(store, measured, link)), None)
    if batch is None:
        raise CascadesError(f"{out} has no thread {name}. Check the id, and that its month has been read")
    scores = {key: pa.array(column)[0].as_py() for key, column in measure_batch(batch, view).items()}
    scores |= {"link_id": name, "month": month_name(scores["month"])}
    if scores["size"] == 1:
        raise CascadesError(
            f"{name} has no comments{' but dropped orphans' * bool(scores['orphans'])}, so it is not a cascade"
        )

    forest = forest_of(batch, view)[1]
    ids = pa.array(unpack(batch).ids).take(forest.rows[1:]).to_pylist()
    labels = [name, *(ids if isinstance(link, str) else (f"t1_{each}" for each in base36(ids)))]
    orphans = set(np.flatnonzero(forest.is_orphan).tolist())
    facts = {column: scores[column] for column in (*CASCADES.names, "month")}
    return Thread(facts, Tree(forest.parents, labels), orphans, *_rank(store, scores["size"], scores["virality"]))
