"""The measure step scores again just the threads that changed inputs touch.

Pieces are sorted by thread, so a task reads its own range from each piece that overlaps it, and nothing is shuffled.
"""

from collections import defaultdict
from functools import partial
from itertools import chain

from cascade_udfs.errors import CascadesError, counted
from cascade_udfs.schemas import CASCADES
from cascade_udfs.settings import VIEW
from cascade_udfs.steps.measure import coverage, orphans
from cascade_udfs.store import holdings, layout, losses, pieces, tables
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Counts, Measured
from cascade_udfs.upkeep.ingest import leaving
from cascade_udfs.upkeep.measure.authors import check_held_authors
from cascade_udfs.upkeep.measure.planning import plan_tasks, ranges_of_shards
from cascade_udfs.upkeep.measure.udfs import Difference, Range, Update, update_ranges
from cascade_udfs.upkeep.work import Files, Made, Work

SHARD_REPLIES = (2_000_000, 4_000_000)  # The least and the most that a shard is meant to hold.
_SUSPECT_ORPHAN_SHARE = 0.25
_LEAST_SUSPECT_COMMENTS = 20


def _measurement_to_build_on(work: Work, lost: Numbers) -> Measured | None:
    """Give what the stored shards were made from, or None if every thread must be measured again."""
    state = work.store.state
    before = state.measured
    if not before or not work.store.shards or work.is_new_version:
        return None
    if before.view != work.settings.view or before.ids != state.ids:
        return None
    if not before.inputs & state.held:
        return None
    if lost & before.inputs:  # The rows that went must be there to show which threads they touched.
        return None
    return before


def _update_ranges(work: Work, before: Measured | None) -> list[Update]:
    """Run the tasks, and give an update for each range that changed."""
    store = work.store
    held = store.state.held
    if before:
        changed = held ^ before.inputs
        old_ranges = ranges_of_shards(store)
    else:
        changed = held
        old_ranges = [Range(0, pieces.END, old=None)]
    difference = Difference(held, changed, work.settings.view)
    tasks = plan_tasks(store, difference, old_ranges, *SHARD_REPLIES)

    added_rows = sum(store.inputs[number].stored for number in changed & held)
    with work.progress("measure", added_rows, "rows"):
        updates_by_task = work.engine.map(partial(update_ranges, work.folder, difference), tasks)
    return list(chain.from_iterable(updates_by_task))


def _replace_shards(store: Store, updates: list[Update], is_incremental: bool) -> None:
    if is_incremental:
        first_key = min(store.shards)  # The first shard's range starts at 0, whatever it is filed under.
        replaced_keys = {update.low or first_key for update in updates}
    else:
        replaced_keys = set(store.shards)
    for key in replaced_keys:
        if key in store.shards:
            del store.shards[key]
    for update in updates:
        if update.shard:
            store.shards[update.low] = update.shard


def _check_counts(work: Work, counts: Counts) -> None:
    """Refuse to go on unless the shards account for every stored row."""
    store = work.store
    stored = sum(store.inputs[number].stored for number in store.state.held)
    if counts.replies != stored:
        raise CascadesError(
            f"{work.folder.name} should hold {stored:,} rows and {counts.replies:,} were found, so files in its "
            "store have been lost or added. The tables are as they were; `cascades status --check` gives the remedy"
        )


def _warn_of_orphans(work: Work, updates: list[Update], counts: Counts) -> None:
    """Warn of the new inputs that have many orphans, or else of many orphans in all."""
    names = holdings.names_by_input(work.store)
    counts_by_name: defaultdict[str, orphans.OrphanCount] = defaultdict(orphans.OrphanCount)
    for update in updates:
        for number, count in update.orphans.items():
            counts_by_name[names[number][0]] += count

    warnings = orphans.warnings_for(counts_by_name)
    if warnings:
        for warning in warnings:
            work.console.warn(warning)
    elif counts.comments >= _LEAST_SUSPECT_COMMENTS and counts.orphans > _SUSPECT_ORPHAN_SHARE * counts.comments:
        work.console.warn(
            f"{counts.orphans:,} of {counted(counts.comments, 'comment')} are orphans. The input may be a sample, or "
            "its id and parent columns may not match (see --columns and --ids)"
        )


def _warn_of_what_the_view_lacks(work: Work, updates: list[Update], is_incremental: bool) -> None:
    """Warn of missing authors and times, and of excluded authors who wrote nothing."""
    view = work.settings.view
    try:
        warnings = check_held_authors(work.store, view)
    except CascadesError as refusal:  # `forget` and `undo` keep the view, and must finish whatever they leave.
        warnings = [str(refusal)]

    covered = coverage.Coverage()
    for update in updates:
        covered += update.coverage
    warnings += coverage.check_times(view, covered.threads, covered.untimed)
    if covered.authored and not is_incremental:  # An author may be in none of a few threads.
        warnings += coverage.check_names(view, covered.names_found)
    if not is_incremental:
        warnings += coverage.check_remaining(view, covered.threads, covered.cascades)
    for warning in warnings:
        work.console.warn(warning)


def _note_other_view(work: Work) -> None:
    """Say which settings differ from the last time. One that is left out has gone back to its default."""
    before = work.store.state.measured
    if not before:
        return
    options = []
    for name in VIEW:
        if getattr(before, name) != getattr(work.settings, name):
            options.append("--" + name.replace("_", "-"))
    if options:
        work.console.note(f"measure: {', '.join(options)} changed or left out, so every thread is measured again")


def _cascades_files(store: Store, updates: list[Update]) -> Files:
    """Give every file of `cascades/`, new or kept. A table with no rows has one empty file."""
    written: Files = {}
    for update in updates:
        written.update(update.files)

    files = {}
    for shard in store.shards.values():
        for path in shard.cascades.values():
            files[path] = written.get(path) or store.published[path]
    if files:
        return files
    (empty_file,) = tables.stage_empty(store.folder, CASCADES).values()
    return {layout.new_cascades_path("unknown"): empty_file}


def run(work: Work) -> Made:
    """Bring the shards and `cascades/` up to date."""
    store = work.store
    state = store.state
    losses.refuse_lost_rows(store)
    lost = holdings.lost_inputs(store)

    leaving.report(work)
    _note_other_view(work)
    before = _measurement_to_build_on(work, lost)
    updates = _update_ranges(work, before)
    _replace_shards(store, updates, is_incremental=before is not None)

    counts = Counts()
    for shard in store.shards.values():
        counts += shard.counts
    _check_counts(work, counts)
    _warn_of_orphans(work, updates, counts)
    _warn_of_what_the_view_lacks(work, updates, is_incremental=before is not None)
    chosen = {name: getattr(work.settings, name) for name in VIEW}
    state.measured = Measured(inputs=state.held, ids=state.ids, counts=counts, **chosen)
    holdings.drop_unneeded(store)

    threads_measured = sum(update.threads_measured for update in updates)
    return Made(_cascades_files(store, updates), {"threads_measured": threads_measured})
