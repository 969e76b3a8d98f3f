"""Which subreddits have enough cascades to fit, and the *target* that each one's fit compares the models with."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import CascadesError
from cascade_udfs.growth.ks import Target
from cascade_udfs.growth.resampling import Mix
from cascade_udfs.settings import ALL
from cascade_udfs.steps import exchange, selection
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import Histogram, Selection
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Shard, token
from cascade_udfs.summaries import plans, profiles
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import Ranked, rank
from cascade_udfs.upkeep.work import Work

MAX_DIRECT_CASCADES = 20_000_000  # A direct replicate holds a score for each, in one task.


class Plan(NamedTuple):
    """One subreddit that is fitted, or ALL."""

    subreddit: str
    max_size: int
    cascades: int
    largest_size: int
    target: Slice

    @property
    def key(self) -> str:
        """Its name in lower case."""
        return self.subreddit.lower()


class Plans(NamedTuple):
    """What the fit and the likelihood both start from."""

    fitted: list[Plan]  # In order of name.
    too_small: int


class _Rules(NamedTuple):
    max_size: int
    min_cascades: int
    every_score: bool


class _Scores(NamedTuple):
    """The fitted cascades of some groups."""

    runs: Columns
    mixes: Columns

    @classmethod
    def of(cls, found: Columns, rules: _Rules) -> "_Scores":
        group, size, virality, cascades = (found[name] for name in ("group", "size", "virality", "cascades"))
        runs = plans.score_runs(group, virality, virality, cascades, rules.every_score)
        return cls(runs, plans.mixes(group, size, virality, cascades))

    @classmethod
    def merged(cls, parts: list["_Scores"], rules: _Rules) -> "_Scores":
        runs, mixes = (profiles.joined(each) for each in zip(*parts, strict=True))
        return cls(plans.score_runs(**runs, every_score=rules.every_score), plans.mixes(**mixes))


def read_targets(folder: Folder, planned: list[Plan]) -> tuple[list[Target], list[Mix]]:
    """The targets of some plans, and their mixes."""
    found = [exchange.arrays_of(row) for row in exchange.read_slices(folder, [plan.target for plan in planned])]
    count = len(Target._fields)
    return [Target(*arrays[:count]) for arrays in found], [Mix(*arrays[count:]) for arrays in found]


def _spill_targets(folder: Folder, names: list[str], sizes: Ranked, scores: _Scores, rules: _Rules) -> list[Plan]:
    """The plans of those groups that have enough cascades. `scores` must be theirs alone."""
    cuts = plans.cuts(sizes, len(names), rules.max_size)
    fitted = np.flatnonzero(cuts.cascades >= rules.min_cascades)
    sizes = sizes.take(plans.is_fitted(sizes.value, cuts.max_size[sizes.group]))
    sources = [
        (sizes._asdict(), ("value", "cascades")),
        (scores.runs, ("low", "high", "cascades")),
        (scores.mixes, ("size", "virality", "cascades")),
    ]

    def target(group: int) -> pa.Table:
        spans = [slice(*np.searchsorted(columns["group"], [group, group + 1])) for columns, _ in sources]
        each = zip(sources, spans, strict=True)
        return exchange.as_row(columns[name][span] for (columns, wanted), span in each for name in wanted)

    places = exchange.spill_parts(folder, map(target, fitted.tolist())).parts()
    largest = sizes.value[np.searchsorted(sizes.group, fitted, "right") - 1]
    facts = zip(cuts.max_size[fitted].tolist(), cuts.cascades[fitted].tolist(), largest.tolist(), strict=True)
    return [Plan(names[group], *fact, place) for group, fact, place in zip(fitted, facts, places, strict=True)]


def _count(folder: Folder, chosen: Selection, parts: int, task: tuple[int, list[Shard]]) -> tuple[Spill, Histogram]:
    rows = chosen.read(folder, task[1], ["subreddit", "size", "virality"])
    spill, found = selection.spill_profiles(folder, rows, parts, task[0])
    return spill, Histogram.of(found["size"], found["cascades"])


def _plan_part(folder: Folder, rules: _Rules, cut_of_all: int, wanted: list[Slice]) -> tuple[Plans, _Scores]:
    """The plans of some whole subreddits, and what they add to the scores of ALL."""
    (names, _), found = selection.gather_profiles(folder, wanted)
    of_all = profiles.take(found, plans.is_fitted(found["size"], cut_of_all))
    own = selection.named(found)
    sizes, _ = rank(own["group"], own["size"], own["cascades"])
    cuts = plans.cuts(sizes, len(names), rules.max_size)
    taken_up_to = np.where(cuts.cascades >= rules.min_cascades, cuts.max_size, 0)
    scores = _Scores.of(profiles.take(own, plans.is_fitted(own["size"], taken_up_to[own["group"]])), rules)
    fitted = _spill_targets(folder, names.to_pylist(), sizes, scores, rules)
    of_all["group"] = np.zeros_like(of_all["group"])
    return Plans(fitted, len(names) - len(fitted)), _Scores.of(of_all, rules)


def _plan(work: Work, chosen: Selection, rules: _Rules) -> Plans:
    bundles = selection.shard_bundles(work, chosen)
    parts = selection.tasks_for(work, sum(shard.counts.cascades for bundle in bundles for shard in bundle))
    counted = work.engine.map(partial(_count, work.folder, chosen, parts), list(enumerate(bundles)))
    if not any(len(sizes.values) for _, sizes in counted):
        return Plans([], 0)
    histogram = Histogram.merged(sizes for _, sizes in counted)
    sizes, _ = rank(np.zeros_like(histogram.values), histogram.values, histogram.cascades)
    cut = plans.cuts(sizes, 1, rules.max_size)
    if rules.every_score and cut.cascades[0] > MAX_DIRECT_CASCADES:
        raise CascadesError(f"--method direct is limited to {MAX_DIRECT_CASCADES:,} cascades. Use --method pooled")
    tasks = [wanted for part in range(parts) if (wanted := exchange.slices([spill for spill, _ in counted], part))]
    results = work.engine.map(partial(_plan_part, work.folder, rules, int(cut.max_size[0])), tasks)
    of_all = _spill_targets(work.folder, [ALL], sizes, _Scores.merged([each for _, each in results], rules), rules)
    fitted = sorted([*of_all, *(plan for part, _ in results for plan in part.fitted)])
    return Plans(fitted, sum(part.too_small for part, _ in results))


def plan_fits(work: Work, every_score: bool = False, needs_targets: bool = True) -> Plans:
    """The plans. An earlier step's serve again, but for their targets, which last only as long as that step."""
    chosen, rules = Selection.of(work.settings), _Rules(work.settings.max_size, work.settings.min_cascades, every_score)
    name = token("plans", chosen, rules[:2], work.store.state.steps["measure"].result)
    if needs_targets or name not in work.shared:
        work.shared[name] = _plan(work, chosen, rules)
    return work.shared[name]
