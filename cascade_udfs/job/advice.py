"""Refusals and warnings about what a run has found, where it would otherwise pass in silence."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import CascadesError, counted
from cascade_udfs.job.run import Run
from cascade_udfs.progress import Console
from cascade_udfs.schemas import FITS, SUMMARY
from cascade_udfs.settings import Settings
from cascade_udfs.store.holdings import names_by_input
from cascade_udfs.store.tables import read_table, scan_table

_OTHER_LIMITS = "--since, --until and --complete-only"


def posts_only(run: Run) -> str | None:
    """What to tell a user whose inputs have posts and no comments."""
    held = {number: run.store.inputs[number] for number in run.state.held}
    posts = sum(known.posts for known in held.values())
    if not posts or any(known.comments or known.filtered for known in held.values()):
        return None
    first = min(names[0] for number, names in names_by_input(run.store).items() if held[number].posts)
    return (
        f"{first}: only posts ({posts:,}) and no comments have been read, and trees are made of comments. "
        "The posts are kept; run again with the comment files (RC_…)"
    )


def require_comments(run: Run) -> None:
    """Refuse to go on from inputs among which there is no comment."""
    if message := posts_only(run):
        raise CascadesError(message)
    if not run.state.held:
        cause = "every input was damaged" if run.store.names else "nothing has been ingested"
        raise CascadesError(f"{run.folder.name} holds no comments: {cause}. Give `cascades run` a file of comments")


def warn_of_empty_summary(summary: Iterable[pa.Table], settings: Settings, console: Console) -> None:
    """A misspelt subreddit or a wrong year would otherwise give empty tables in silence."""
    selected: set[str] = set()
    for rows in summary:
        selected.update(name.lower() for name in rows["subreddit"].to_pylist())
        if selected and not settings.subreddits:
            return
    lacking = [name for name in settings.subreddits if name not in selected]
    if not selected:
        console.warn(f"no cascade was selected, so the summaries are empty. Check --subreddits, {_OTHER_LIMITS}")
    elif lacking:
        console.warn(f"no cascade of {', '.join(lacking)} was selected. Check the spelling, {_OTHER_LIMITS}")


def warn_of_empty_selection(run: Run) -> None:
    """As `warn_of_empty_summary`, for OUT."""
    warn_of_empty_summary(scan_table(run.store, SUMMARY, ["subreddit"]), run.settings, run.console)


def warn_of_fits_at_edges(fits: pa.Table, settings: Settings, console: Console) -> None:
    """A best γ at an end of the grid is a bound, not an estimate."""
    at_edge = fits.filter(pc.equal(fits["at_grid_edge"], True))
    if len(at_edge) and len(settings.gamma) > 1:
        first = at_edge.sort_by([("cascades", "descending"), ("model", "ascending")]).slice(0, 1).to_pylist()[0]
        console.warn(
            f"the best gamma is the lowest or highest value tried in {counted(len(at_edge), 'fit')}, such as "
            f"{first['subreddit']} under {first['model']} ({first['gamma']:g}). A wider --gamma may fit better"
        )


def warn_of_grid_edges(run: Run) -> None:
    """As `warn_of_fits_at_edges`, for OUT."""
    warn_of_fits_at_edges(read_table(run.store, FITS), run.settings, run.console)
