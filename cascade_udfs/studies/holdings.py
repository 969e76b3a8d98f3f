"""What the report says of a study's inputs, in the form that `run.json` has for an OUT's."""

from collections import Counter
from typing import Any

from cascade_udfs import __version__
from cascade_udfs.job.plan import step_named
from cascade_udfs.readers.tally import Tally
from cascade_udfs.settings import Settings
from cascade_udfs.store.record import month_gaps
from cascade_udfs.studies.measuring import Measured


def _status(tally: Tally) -> str:
    if not tally.damage:
        return "read"
    if tally.rows:
        return "salvaged"
    return "skipped"


def describe(measured: Measured, settings: Settings, steps: list[str]) -> dict[str, Any]:
    """Say where every row went, and with which settings some steps were done."""
    whole = Tally()
    inputs = []
    for name, tally in measured.tallies.items():
        whole.add(tally)
        described = {"file": name, "status": _status(tally), "rows": tally.rows, "notes": tally.notes}
        inputs.append(described | {"layout": tally.layout or None})
    counts: Counter[str] = Counter()
    for totals in measured.totals:
        for name in ("cascades", "comments", "posts", "duplicates", "orphans", "posts_without_comments"):
            counts[name] += getattr(totals, name)
    return {
        "version": __version__,
        "ids": measured.ids,
        "is_reddit": measured.ids == "reddit" and whole.is_reddit,
        "has_two_levels": whole.has_two_levels,
        "stored_subreddits": list(settings.subreddits) or None,
        "cascades": counts["cascades"],
        "posts_without_comments": counts["posts_without_comments"],
        "rows": {
            "read": whole.rows,
            "comments": counts["comments"],
            "posts": counts["posts"],
            "duplicates": counts["duplicates"],
            "filtered_out": whole.filtered,
            "rejected": whole.rejected.total(),
            "rejected_by_reason": dict(sorted(whole.rejected.items())),
        },
        "repairs": {"orphans": counts["orphans"], **dict(sorted(whole.repairs.items()))},
        "out_of_date": [],
        "months": dict(sorted(whole.months.items())),
        "gaps": month_gaps(whole.months),
        "stages": {name: {"settings": settings.pick(*step_named(name).settings)} for name in steps},
        "inputs": inputs,
    }
