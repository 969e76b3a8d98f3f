"""Which subreddits have enough cascades to fit, and the *target* that each one's fit compares the models with."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import CascadesError
from cascade_udfs.growth.ks import Target
from cascade_udfs.settings import ALL
from cascade_udfs.steps import exchange, selection
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import Histogram, Selection
from cascade_udfs.steps.work import Work
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Shard, token
from cascade_udfs.summaries import plans, profiles
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import Ranked, rank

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


def read_targets(folder: Folder, planned: list[Plan]) -> list[Target]:
    """The targets of some plans."""
    rows = exchange.read_slices(folder, [plan.target for plan in planned])
    return [Target(*(np.array(each[name][0].values) for name in Target._fields)) for each in rows]


def _spill_targets(folder: Folder, names: list[str], sizes: Ranked, runs: Columns, rules: _Rules) -> list[Plan]:
    """The plans of those groups that have enough cascades. `runs` must be theirs alone."""
    cuts = plans.cuts(sizes, len(names), rules.max_size)
    fitted = np.flatnonzero(cuts.cascades >= rules.min_cascades)
    sizes = sizes.take(plans.is_fitted(sizes.value, cuts.max_size[sizes.group]))
    size_bounds, run_bounds = (
        np.searchsorted(each, np.arange(len(names) + 1)) for each in (sizes.group, runs["group"])
    )

    def target(group: int) -> pa.Table:
        of_sizes, of_runs = slice(*size_bounds[group : group + 2]), slice(*run_bounds[group : group + 2])
        arrays = [
            sizes.value[of_sizes],
            sizes.cascades[of_sizes],
            *(runs[n][of_runs] for n in ("low", "high", "cascades")),
        ]
        return pa.table([pa.ListArray.from_arrays([0, len(array)], array) for array in arrays], Target._fields)

    path, offsets = exchange.spill_parts(folder, map(target, fitted.tolist()))
    largest = sizes.value[size_bounds[fitted + 1] - 1]
    facts = zip(cuts.max_size[fitted].tolist(), cuts.cascades[fitted].tolist(), largest.tolist(), strict=True)
    places = (Slice(path, *ends) for ends in pairwise(offsets))
    return [Plan(names[group], *fact, place) for group, fact, place in zip(fitted, facts, places, strict=True)]


def _count(folder: Folder, chosen: Selection, parts: int, task: tuple[int, list[Shard]]) -> tuple[Spill, Histogram]:
    rows = chosen.read(folder, task[1], ["subreddit", "size", "virality"])
    spill, found = selection.spill_profiles(folder, rows, parts, task[0])
    return spill, Histogram.of(found["size"], found["cascades"])


def _runs(found: Columns, rules: _Rules) -> Columns:
    return plans.score_runs(found["group"], found["virality"], found["virality"], found["cascades"], rules.every_score)


def _plan_part(folder: Folder, rules: _Rules, cut_of_all: int, wanted: list[Slice]) -> tuple[Plans, Columns]:
    """The plans of some whole subreddits, and what they add to the runs of ALL."""
    (names, _), found = selection.gather_profiles(folder, wanted)
    of_all = profiles.take(found, plans.is_fitted(found["size"], cut_of_all))
    own = selection.named(found)
    sizes, _ = rank(own["group"], own["size"], own["cascades"])
    cuts = plans.cuts(sizes, len(names), rules.max_size)
    taken_up_to = np.where(cuts.cascades >= rules.min_cascades, cuts.max_size, 0)
    runs = _runs(profiles.take(own, plans.is_fitted(own["size"], taken_up_to[own["group"]])), rules)
    fitted = _spill_targets(folder, names.to_pylist(), sizes, runs, rules)
    return Plans(fitted, len(names) - len(fitted)), _runs(of_all | {"group": np.zeros_like(of_all["group"])}, rules)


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
    parts_of_all = {name: np.concatenate([runs[name] for _, runs in results]) for name in results[0][1]}
    of_all = _spill_targets(
        work.folder, [ALL], sizes, plans.score_runs(**parts_of_all, every_score=rules.every_score), rules
    )
    fitted = sorted([*of_all, *(plan for part, _ in results for plan in part.fitted)])
    return Plans(fitted, sum(part.too_small for part, _ in results))


def plan_fits(work: Work, every_score: bool = False, needs_targets: bool = True) -> Plans:
    """The plans. An earlier step's serve again, but for their targets, which last only as long as that step."""
    chosen, rules = Selection.of(work.settings), _Rules(work.settings.max_size, work.settings.min_cascades, every_score)
    name = token("plans", chosen, rules[:2], work.store.state.steps["measure"].result)
    if needs_targets or name not in work.shared:
        work.shared[name] = _plan(work, chosen, rules)
    return work.shared[name]
