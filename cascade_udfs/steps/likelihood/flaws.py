"""What is wrong with the threads of a fit, and the notes that say so."""

from functools import lru_cache
from typing import NamedTuple

from cascade_udfs.growth.inference import Row
from cascade_udfs.growth.models import GOMEZ, TWO_STEP
from cascade_udfs.steps.plan.udfs import Plan

_USE_AGE = (GOMEZ, TWO_STEP)
_LARGE_SHARE = 0.1
_SOME_UNKNOWN, _MOSTLY_UNKNOWN = 0.05, 0.5
_PAGES_BY_CHANCE = 20  # Where ids do rise, the ties in threads that look like a page outnumber the others by less.


class Facts(NamedTuple):
    """Counts over some threads, which add up."""

    cascades: int  # Those that are used. The next six count within them.
    replies: int
    choices: int  # Those that are scored: an orphan's is not.
    with_orphans: int  # Cascades, whether their orphans were attached or dropped.
    # Tied replies, by what their thread's ids tell:
    tied_ids_rise: int
    tied_ids_may_rise: int
    tied_ids_tell_nothing: int
    # Cascades that are not used:
    left_out_order: int
    incomplete: int  # Those that --complete-only keeps out of the fit.

    def as_part_of(self, whole: "Facts") -> "Facts":
        """Count the ties of threads whose ids may rise as known or as unknown, as `whole` suggests.

        One small thread cannot show whether its ids rise or follow the page, but a subreddit's threads together do.
        """
        most_tell_nothing = whole.tied_ids_tell_nothing > whole.tied_ids_rise
        all_follow_pages = whole.tied_ids_may_rise > _PAGES_BY_CHANCE * (whole.tied_ids_rise + 1)
        settled = self._replace(tied_ids_may_rise=0)
        if most_tell_nothing or all_follow_pages:
            return settled._replace(tied_ids_tell_nothing=self.tied_ids_tell_nothing + self.tied_ids_may_rise)
        return settled._replace(tied_ids_rise=self.tied_ids_rise + self.tied_ids_may_rise)

    @property
    def unknown_order(self) -> float:
        """The share of the replies, after each thread's first, whose order neither times nor ids give."""
        return self.as_part_of(self).tied_ids_tell_nothing / max(self.replies - self.cascades, 1)


def why_no_estimate(model: str, facts: Facts) -> str | None:
    """Say why these threads cannot give a model's estimates, if they cannot."""
    if not facts.cascades:
        return "no cascade could be used"
    if not facts.choices:
        return "every reply that had a choice of parent is an orphan"
    if model in _USE_AGE and facts.unknown_order > _MOSTLY_UNKNOWN:
        return f"the order of {facts.unknown_order:.0%} of the replies is unknown, and this model uses their age"
    return None


@lru_cache(maxsize=64)  # Each of a model's rows asks.
def _cautions(model: str, facts: Facts) -> tuple[str, ...]:
    cautions = []
    least_unknown = _SOME_UNKNOWN if model in _USE_AGE else _MOSTLY_UNKNOWN
    if facts.unknown_order > least_unknown and not why_no_estimate(model, facts):
        cautions.append(
            f"the order of {facts.unknown_order:.0%} of the replies is unknown, "
            "and was drawn at random with parents first"
        )
    cascades = max(facts.cascades + facts.left_out_order + facts.incomplete, 1)
    left_out = {
        "a reply is dated before its parent": facts.left_out_order / cascades,
        "they have orphans, and --complete-only favours small, flat threads": facts.incomplete / cascades,
    }
    for why, share in left_out.items():
        if share >= _LARGE_SHARE:
            cautions.append(f"{share:.0%} of the cascades were left out: {why}")
    unscored = (facts.replies - facts.cascades - facts.choices) / max(facts.replies, 1)
    if unscored >= _LARGE_SHARE:
        cautions.append(f"{unscored:.0%} of the replies are orphans, whose choice of parent is not scored")
    with_orphans = facts.with_orphans / max(facts.cascades, 1)
    if with_orphans >= _LARGE_SHARE and not unscored:
        cautions.append(f"{with_orphans:.0%} of the cascades lost their orphans, and are flatter than they grew")
    return tuple(cautions)


def with_cautions(row: Row, facts: Facts) -> Row:
    """Give a model's row with the flaws of its threads added to its `note`."""
    notes = list(_cautions(row["model"], facts))
    if row.get("note"):
        notes.insert(0, row["note"])
    return row | {"note": "; ".join(notes) or None}


def with_size_limit(rows: list[Row], plan: Plan) -> list[Row]:
    """Give rows of all months with a `note` on the threads above the plan's limit of size, if those are many."""
    share = plan.too_large / max(plan.cascades + plan.too_large, 1)
    if share < _LARGE_SHARE:
        return rows
    caution = f"{share:.0%} of the cascades were left out: they are above the limit of size, {plan.max_size}"
    noted = []
    for row in rows:
        notes = [row["note"], caution]
        noted.append(row | {"note": "; ".join(filter(None, notes))})
    return noted
