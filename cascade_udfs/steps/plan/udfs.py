"""What runs on executors to plan the fits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.growth.ks import Target
from cascade_udfs.growth.resampling import Mix
from cascade_udfs.settings import ALL
from cascade_udfs.steps import by_subreddit
from cascade_udfs.steps.ends import Scanned
from cascade_udfs.summaries import plans, profiles
from cascade_udfs.summaries.histogram import Histogram
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import Ranked, rank


class Rules(NamedTuple):
    """The settings that plans and targets depend on."""

    max_size: int
    min_cascades: int
    every_score: bool  # The direct method compares each score, where the pooled one takes close ones together.


class Plan(NamedTuple):
    """One subreddit that is fitted, or ALL."""

    subreddit: str
    max_size: int
    cascades: int
    largest_size: int
    is_calibrated: bool = False
    too_large: int = 0  # The cascades above `max_size`.

    @property
    def key(self) -> str:
        """Its name in lower case."""
        return self.subreddit.lower()


class Plans(NamedTuple):
    """The subreddits that are fitted, in order of name, and how many others have too few cascades."""

    fitted: list[Plan]
    too_small: int


class RealScores(NamedTuple):
    """What one subreddit's fit compares the models with."""

    subreddit: str
    target: Target
    mix: Mix


class GroupScores(NamedTuple):
    """The scores of the fitted cascades of some groups, in order of group."""

    runs: Columns
    mixes: Columns

    @classmethod
    def of(cls, fitted: Columns, rules: Rules) -> "GroupScores":
        """Gather the scores of some profiles."""
        group, virality, cascades = fitted["group"], fitted["virality"], fitted["cascades"]
        runs = plans.score_runs(group, virality, virality, cascades, rules.every_score)
        return cls(runs, plans.mixes(group, fitted["size"], virality, cascades))

    def joined(self, other: "GroupScores", rules: Rules) -> "GroupScores":
        """Give the scores of both."""
        runs = profiles.joined([self.runs, other.runs])
        mixes = profiles.joined([self.mixes, other.mixes])
        return GroupScores(plans.score_runs(**runs, every_score=rules.every_score), plans.mixes(**mixes))


SCANNED = ("subreddit", "size", "virality")

SIZES: Record[Histogram] = Record("sizes")
PROFILES = Rows("profiles", [*SCANNED, "cascades"])
PLANS: Record[Plans] = Record("plans")
TARGETS: Record[RealScores] = Record("targets")
SCORES_OF_ALL: Record[GroupScores] = Record("scores_of_all")


def _rows_of(group: int, columns: Columns) -> Columns:
    start, end = np.searchsorted(columns["group"], [group, group + 1])
    return {name: column[start:end] for name, column in columns.items()}


def plan_of(name: str, sizes: Columns, max_size: int) -> Plan:
    """Plan one fit, from the `value` and `cascades` of each size that occurs."""
    fitted = profiles.take(sizes, plans.is_fitted(sizes["value"], max_size))
    too_large = int(sizes["cascades"][sizes["value"] > max_size].sum())
    return Plan(name, max_size, int(fitted["cascades"].sum()), int(fitted["value"].max(initial=0)), too_large=too_large)


def _real_scores(plan: Plan, group: int, sizes: Ranked, scores: GroupScores) -> RealScores:
    own_sizes = _rows_of(group, sizes._asdict())
    own_sizes = profiles.take(own_sizes, plans.is_fitted(own_sizes["value"], plan.max_size))
    runs = _rows_of(group, scores.runs)
    mix = _rows_of(group, scores.mixes)
    target = Target(own_sizes["value"], own_sizes["cascades"], runs["low"], runs["high"], runs["cascades"])
    return RealScores(plan.subreddit, target, Mix(mix["size"], mix["virality"], mix["cascades"]))


def count_sizes(scanned: Scanned) -> Iterator[Block]:
    """`size` to SIZES."""
    yield SIZES.block(Histogram.of(scanned.rows["size"].to_numpy()))


def make_profiles(scanned: Scanned, parts: int) -> Iterator[Block]:
    """SCANNED to PROFILES, by subreddit."""
    yield from by_subreddit.scatter(PROFILES, by_subreddit.profiles_of(scanned), parts, scanned.number)


@takes(PROFILES)
def plan_subreddits(part: Part, rules: Rules, max_size_of_all: int) -> Iterator[Block]:
    """PROFILES of whole subreddits to their PLANS and TARGETS, and their share of SCORES_OF_ALL."""
    gathered = by_subreddit.gather(PROFILES, part)
    of_all = profiles.take(gathered.columns, plans.is_fitted(gathered.columns["size"], max_size_of_all))
    of_all["group"] = np.zeros_like(of_all["group"])
    yield SCORES_OF_ALL.block(GroupScores.of(of_all, rules))

    own = gathered.named()
    sizes, _ = rank(own["group"], own["size"], own["cascades"])
    cuts = plans.cuts(sizes, len(gathered.names), rules.max_size)
    has_enough = cuts.cascades >= rules.min_cascades
    fitted_up_to = np.where(has_enough, cuts.max_size, 0)
    scores = GroupScores.of(profiles.take(own, plans.is_fitted(own["size"], fitted_up_to[own["group"]])), rules)
    fitted = []
    for group in np.flatnonzero(has_enough).tolist():
        plan = plan_of(gathered.names[group].as_py(), _rows_of(group, sizes._asdict()), int(cuts.max_size[group]))
        fitted.append(plan)
        yield TARGETS.block(_real_scores(plan, group, sizes, scores), part.number)
    yield PLANS.block(Plans(fitted, len(gathered.names) - len(fitted)))
    advance(1)


@takes(SCORES_OF_ALL)
def target_of_all(part: Part, plan: Plan, sizes: Ranked, rules: Rules) -> Iterator[Block]:
    """SCORES_OF_ALL to the TARGETS block of ALL."""
    assert plan.subreddit == ALL
    shares = part.take(SCORES_OF_ALL)
    scores = next(shares)
    for share in shares:
        scores = scores.joined(share, rules)
    yield TARGETS.block(_real_scores(plan, 0, sizes, scores))
