"""The tasks of the likelihood step.

A small subreddit's threads meet in one task, which finds its estimates. Those of a giant one, and of ALL, are
*spread* over several tasks. Two more rounds then bring its tallies, and a sample of its threads, to one task.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.engine.base import advance
from cascade_udfs.growth.inference import Row
from cascade_udfs.growth.likelihood import power_table
from cascade_udfs.schemas import LIKELIHOOD, MODELS, PARAMETERS
from cascade_udfs.settings import ALL
from cascade_udfs.steps import estimates, exchange
from cascade_udfs.steps.estimates import Rules
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import Selection, draws_of, places_among
from cascade_udfs.steps.tallies import Gathering, Tally
from cascade_udfs.steps.targets import Plan
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Shard
from cascade_udfs.summaries.plans import is_fitted
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.upkeep.work import Files

TABLES = (LIKELIHOOD, PARAMETERS, MODELS)
_TO_OWN, _TO_ALL = 1, 2

ByMonth = tuple[Ints, Ints]  # A tally's months and facts.


class Routes(NamedTuple):
    """For each planned subreddit, and last for all others together."""

    names: list[str]
    max_size: Ints
    starts: Floats  # A subreddit's threads go to the tasks from its start up to the next one's.
    is_spread: Ints
    cut_of_all: int

    @classmethod
    def of(cls, planned: list[Plan], parts: int) -> "Routes":
        """That give each task about as many threads."""
        own = [plan for plan in planned if plan.subreddit != ALL]
        of_all = next((plan for plan in planned if plan.subreddit == ALL), None)
        others = max((of_all.cascades if of_all else 0) - sum(plan.cascades for plan in own), 1)
        ends = np.cumsum([0, *(plan.cascades for plan in own), others])
        starts = ends / ends[-1] * parts
        is_spread = np.append(np.diff(starts)[:-1] > 0.25, True)
        max_sizes = np.array([*(plan.max_size for plan in own), 0])
        return cls([plan.subreddit for plan in own], max_sizes, starts, is_spread, of_all.max_size if of_all else 0)


def send(folder: Folder, chosen: Selection, routes: Routes, parts: int, shards: list[Shard]) -> Spill:
    """Each thread once, with whether it counts for its own subreddit, for ALL or for both."""
    rows = chosen.read(folder, shards, ["thread", "subreddit", "size", "orphans", "month", "history"])
    group, sizes = places_among(rows["subreddit"], routes.names), rows["size"].to_numpy()
    to = _TO_OWN * is_fitted(sizes, routes.max_size[group]) + _TO_ALL * is_fitted(sizes, routes.cut_of_all)
    widths = (np.diff(routes.starts) * routes.is_spread)[group]
    part_of = np.minimum(routes.starts[group] + widths * np.arange(len(rows)) / max(len(rows), 1), parts - 1)
    sent = {
        "class": 4 * group + to,
        "has_orphans": pc.greater(rows["orphans"], 0),
        "draw": draws_of(rows["thread"]).astype(np.float32),
        **{name: rows[name] for name in ("month", "history")},
    }
    return exchange.spill(folder, pa.table(sent).filter(to > 0), part_of.astype(np.int64)[to > 0], parts)


def _groups(folder: Folder, wanted: list[Slice]) -> Iterator[tuple[int, dict[int, pa.Table]]]:
    """A part's rows, by subreddit and then by where they count."""
    rows = pa.concat_tables(exchange.read_slices(folder, wanted)).sort_by("class")
    classes, starts = np.unique(rows["class"].to_numpy(), return_index=True)
    found = zip(classes.tolist(), pairwise([*starts, len(rows)]), strict=True)
    for group, its_classes in groupby(found, lambda each: each[0] // 4):
        yield group, {each % 4: rows.slice(start, end - start) for each, (start, end) in its_classes}


def _write(folder: Folder, place: int, found: Iterable[dict[str, list[Row]]]) -> Files:
    """A file of each table, from the rows of some subreddits."""
    by_table: dict[str, list[pa.Table]] = defaultdict(list)
    for each in found:
        for table in TABLES:
            by_table[table.name].append(pa.Table.from_pylist(each[table.name], table.arrow))
    files: Files = {}
    for table in TABLES if by_table else ():
        files |= tables.stage(folder, table, table.sort(pa.concat_tables(by_table[table.name])), place)
    return files


class Replayed(NamedTuple):
    """From a task that had one part."""

    files: Files  # With the rows of the subreddits that were whole there.
    tallies: dict[str, Slice]  # Of the others.
    by_month: dict[str, ByMonth]


def replay(folder: Folder, routes: Routes, rules: Rules, task: tuple[int, list[Slice]]) -> Replayed:
    """Tally one part's threads."""
    powers = power_table(max(routes.max_size.max(), routes.cut_of_all))
    spread: dict[str, Gathering] = defaultdict(Gathering)

    def whole_subreddits() -> Iterator[dict[str, list[Row]]]:
        for group, classes in _groups(folder, task[1]):
            tallies = {to: Tally.of(rows, rules.models, powers) for to, rows in classes.items()}
            for to in (to for to in tallies if to & _TO_ALL):
                spread[ALL].add(tallies[to])
            if own := [to for to in tallies if to & _TO_OWN]:
                name, tally = routes.names[group], Tally.merged([tallies[to] for to in own])
                if routes.is_spread[group]:
                    spread[name].add(tally)
                else:
                    yield estimates.rows_of(name, tally, pa.concat_tables(classes[to] for to in own), rules)

    files = _write(folder, task[0], whole_subreddits())
    totals = {name: each.total() for name, each in spread.items()}
    spill = exchange.spill_parts(folder, (exchange.as_row(each.arrays()) for each in totals.values()))
    advance(1)
    by_month = {name: (each.months, each.facts) for name, each in totals.items()}
    return Replayed(files, dict(zip(totals, spill.parts(), strict=True)), by_month)


def sample(folder: Folder, routes: Routes, task: tuple[list[Slice], dict[str, ByMonth]]) -> dict[str, Slice]:
    """One part's share of the samples of the spread subreddits, whose sizes are now known."""
    wanted, by_month = task
    taken = defaultdict(list)
    for group, classes in _groups(folder, wanted):
        for to, rows in classes.items():
            for name in [ALL] * bool(to & _TO_ALL) + routes.names[group : group + 1] * (to & _TO_OWN):
                if name in by_month:
                    taken[name].append(rows.select(["history", "month", "draw"]))
    samples = (estimates.in_any_sample(pa.concat_tables(rows), *by_month[name]) for name, rows in taken.items())
    return dict(zip(taken, exchange.spill_parts(folder, samples).parts(), strict=True))


class Spread(NamedTuple):
    """Where the shares of one spread subreddit are."""

    name: str
    tallies: list[Slice]
    samples: list[Slice]


def finish(folder: Folder, rules: Rules, task: tuple[int, list[Spread]]) -> Files:
    """Write the rows of some spread subreddits."""

    def rows_of(subreddit: Spread) -> dict[str, list[Row]]:
        gathering = Gathering()
        for row in exchange.read_slices(folder, subreddit.tallies):
            gathering.add(Tally.of_arrays(*exchange.arrays_of(row)))
        none = pa.schema({"history": pa.binary(), "month": pa.int64(), "draw": pa.float32()}).empty_table()
        threads = exchange.read_slices(folder, (each for each in subreddit.samples if each.end > each.start))
        return estimates.rows_of(subreddit.name, gathering.total(), pa.concat_tables([none, *threads]), rules)

    return _write(folder, task[0], map(rows_of, task[1]))
