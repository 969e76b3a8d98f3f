"""What runs on executors to find the maximum-likelihood estimates."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.growth.bands import band_of
from cascade_udfs.growth.inference import Row
from cascade_udfs.growth.likelihood import power_table
from cascade_udfs.schemas import Table
from cascade_udfs.settings import ALL
from cascade_udfs.steps.ends import Output, Scanned
from cascade_udfs.steps.likelihood import estimates
from cascade_udfs.steps.likelihood.estimates import Rules
from cascade_udfs.steps.likelihood.routes import Routes
from cascade_udfs.steps.likelihood.samples import Census
from cascade_udfs.steps.likelihood.tallies import Gathering, Tally
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.steps.selection import draws_of, places_among
from cascade_udfs.summaries.plans import is_fitted

COUNTED = ("subreddit", "size", "month", "history")
SCANNED = ("thread", "subreddit", "size", "orphans", "month", "history")

CENSUSES: Record[dict[str, Census]] = Record("censuses")
THREADS = Rows(
    "routed_threads",
    ["group", "for_own", "for_all", "has_orphans", "is_incomplete", "history", "month", "band", "draw"],
)
TALLIES: Record[Tally] = Record("tallies")
SAMPLED = Rows("sampled_threads", ["history", "month", "draw"])

_ROWS_AT_ONCE = 1000
_NONE_SAMPLED = pa.schema({"history": pa.binary(), "month": pa.int64(), "draw": pa.float32()}).empty_table()


def count_threads(scanned: Scanned, plans: list[Plan]) -> Iterator[Block]:
    """COUNTED to CENSUSES, by subreddit."""
    rows = scanned.rows.select(["subreddit", "size", "month"]).filter(scanned.rows["history"].is_valid())
    plan_of_row = places_among(rows["subreddit"], [plan.subreddit for plan in plans])
    sizes = rows["size"].to_numpy()
    months = rows["month"].to_numpy()
    censuses = {}
    for place, plan in enumerate(plans):
        is_own = is_fitted(sizes, plan.max_size)
        if plan.subreddit != ALL:
            is_own &= plan_of_row == place
        censuses[plan.subreddit] = Census.of(months[is_own], sizes[is_own])
    yield CENSUSES.block(censuses)


def route_threads(scanned: Scanned, routes: Routes, complete_only: bool) -> Iterator[Block]:
    """SCANNED to THREADS. Each goes once, with whether it counts for its own subreddit, for ALL or for both.

    A thread that `complete_only` keeps out of the fit goes without its history, only to be counted.
    """
    rows = scanned.rows
    groups = places_among(rows["subreddit"], routes.names)
    sizes = rows["size"].to_numpy()
    draws = draws_of(rows["thread"])
    for_own = is_fitted(sizes, routes.max_size[groups])
    for_all = is_fitted(sizes, routes.max_size_of_all)
    has_orphans = rows["orphans"].to_numpy() > 0
    is_incomplete = has_orphans & complete_only
    histories = rows["history"]
    if is_incomplete.any():
        histories = pc.if_else(is_incomplete, None, histories)
    threads = {
        "group": groups.astype(np.int32),
        "for_own": for_own,
        "for_all": for_all,
        "has_orphans": has_orphans,
        "is_incomplete": is_incomplete,
        "history": histories,
        "month": rows["month"],
        "band": band_of(sizes).astype(np.int8),
        "draw": draws.astype(np.float32),
    }
    is_used = for_own | for_all
    yield from THREADS.scatter(pa.table(threads).filter(is_used), routes.part_of(groups, draws)[is_used])


class _Alike(NamedTuple):
    """Threads of one group that count for the same subreddits, and so are replayed once for both."""

    for_own: bool
    for_all: bool
    rows: pa.Table


def _by_group(rows: pa.Table) -> dict[int, list[_Alike]]:
    keys = 4 * rows["group"].to_numpy().astype(np.int64) + 2 * rows["for_own"].to_numpy() + rows["for_all"].to_numpy()
    order = np.argsort(keys, kind="stable")
    rows = rows.take(order)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    by_group = defaultdict(list)
    for start, end in pairwise([*starts, len(rows)]):
        alike = _Alike(rows["for_own"][start].as_py(), rows["for_all"][start].as_py(), rows.slice(start, end - start))
        by_group[rows["group"][start].as_py()].append(alike)
    return by_group


class _Share:
    """One part's share of a spread subreddit."""

    def __init__(self) -> None:
        self.tallies = Gathering()
        self.threads: list[pa.Table] = []

    def add(self, tally: Tally, rows: pa.Table) -> None:
        self.tallies.add(tally)
        self.threads.append(rows.select(SAMPLED.columns))


class _Estimates:
    """The rows of some subreddits, for each table. Arrow takes less room than dicts, but is slow to make of a few."""

    def __init__(self) -> None:
        self._waiting: dict[Table, list[Row]] = defaultdict(list)
        self._packed: dict[Table, list[pa.Table]] = defaultdict(list)

    def _pack(self, table: Table) -> None:
        self._packed[table].append(pa.Table.from_pylist(self._waiting.pop(table), table.arrow))

    def add(self, of_subreddit: dict[Table, list[Row]]) -> None:
        for table, rows in of_subreddit.items():
            self._waiting[table] += rows
            if len(self._waiting[table]) >= _ROWS_AT_ONCE:
                self._pack(table)

    def hand_over(self, output: Output, number: int) -> Iterator[Block]:
        for table in list(self._waiting):
            self._pack(table)
        for table, rows in self._packed.items():
            yield from output(table, table.sort(pa.concat_tables(rows)), number)


@takes(THREADS)
def replay_threads(
    part: Part, routes: Routes, censuses: dict[str, Census], rules: Rules, output: Output
) -> Iterator[Block]:
    """THREADS to the tables for whole subreddits, and to TALLIES and SAMPLED for each spread one."""
    powers = power_table(max(routes.max_size.max(), routes.max_size_of_all))
    whole = _Estimates()
    shares: dict[str, _Share] = defaultdict(_Share)
    for group, of_group in _by_group(pa.concat_tables(part.take(THREADS))).items():
        own_tallies = []
        own_threads = []
        for alike in of_group:
            tally = Tally.of(alike.rows, rules.models, powers)
            if alike.for_all:
                shares[ALL].add(tally, alike.rows)
            if alike.for_own:
                own_tallies.append(tally)
                own_threads.append(alike.rows)
        if not own_tallies:
            continue
        name, tally, threads = routes.names[group], Tally.merged(own_tallies), pa.concat_tables(own_threads)
        if routes.is_spread[group]:
            shares[name].add(tally, threads)
        else:
            whole.add(estimates.rows_of(routes.plans[name], tally, threads, rules))
    yield from whole.hand_over(output, part.number)

    for place, name in enumerate(routes.spread_names()):
        if name in shares:
            yield TALLIES.block(shares[name].tallies.total(), place)
            threads = pa.concat_tables(shares[name].threads).drop_null()
            if name in censuses:
                threads = censuses[name].in_any_sample(threads)
            yield from SAMPLED.blocks(threads, place)
    advance(1)


@takes(TALLIES, SAMPLED)
def estimate_spread(part: Part, routes: Routes, rules: Rules, output: Output) -> Iterator[Block]:
    """One spread subreddit's TALLIES and SAMPLED to its rows of the tables."""
    tallies = Gathering()
    for tally in part.take(TALLIES):
        tallies.add(tally)
    threads = pa.concat_tables([_NONE_SAMPLED, *part.take(SAMPLED)])
    rows = _Estimates()
    plan = routes.plans[routes.spread_names()[part.number]]
    rows.add(estimates.rows_of(plan, tallies.total(), threads, rules))
    yield from rows.hand_over(output, routes.parts + part.number)
    advance(1)
