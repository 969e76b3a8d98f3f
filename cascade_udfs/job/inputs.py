"""From what the user names to the files that a run reads, or to the names that `forget` takes out."""

import re
from collections.abc import Iterable
from functools import partial

from cascade_udfs.errors import CascadesError, WrongCall, listed
from cascade_udfs.job import plan
from cascade_udfs.job.mounts import locate
from cascade_udfs.job.run import Run
from cascade_udfs.job.updating import update
from cascade_udfs.progress import Console
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.sources.discover import Found, Outputs, find_inputs, is_named_by
from cascade_udfs.readers.sources.files import InputFile, Location
from cascade_udfs.store import holdings, layout, record
from cascade_udfs.upkeep.ingest.changes import find_changes

OUTPUTS = Outputs(layout.PRIVATE, layout.OWNED)


def no_such_input(name: str) -> WrongCall:
    """The refusal of a path or a glob that leads nowhere."""
    cause = "nothing matches this pattern" if re.search(r"[*?]", name) else "no such file or folder"
    return WrongCall(f"{name}: {cause}. Check the path")


def warn_of_left_out(console: Console, found: Found, outputs_met: Iterable[str]) -> None:
    """Say which files the inputs name that will not be read, and why."""
    if found.denied:
        console.warn(f"access to {listed(found.denied)} is denied, so any file there is left out")
    for name in found.unfinished:
        console.warn(f"{name} is still being downloaded, and is left for a later run")
    if outputs := sorted({*found.outputs_named, *outputs_met}):
        console.warn(f"passed over the files of {listed(outputs)}: an OUT holds results, which are never inputs")


def list_inputs(run: Run) -> list[InputFile]:
    """The run's input files. An input may be gone or empty only if OUT holds what was there."""
    found, given = find_inputs(run.settings.inputs, OUTPUTS, partial(locate, run)), run.settings.for_record()["inputs"]
    for missing in found.missing:
        if not any(is_named_by(name, missing) for name in run.store.names):
            raise no_such_input(missing)
    # A run's own OUT may well lie in its folder of dumps, and a scheduled run should not warn of that each night.
    is_named = any(
        re.search(r"[*?\[]", each) or Location.parse(each).canonical().name == run.folder.name for each in given
    )
    met = (out for out in found.outputs_met if is_named or Location.parse(out).canonical().name != run.folder.name)
    warn_of_left_out(run.console, found, met)
    if not found.files and not run.state.held:
        raise CascadesError(f"{listed(given)}: no data files were found here. Give the folder that holds the comments")
    if found.empty:
        run.console.warn(
            f"no file was found in {listed(found.empty)}. OUT keeps what it has read. If files should be there, "
            "check that their disk or store is up"
        )
    return found.files


def check_stored(run: Run) -> None:
    """Refuse to cover a subreddit whose rows OUT left out."""
    stored = run.state.subreddits
    lacking = sorted(set(run.settings.subreddits) - set(stored))
    if stored and lacking:
        raise WrongCall(
            f"{run.folder.name} never stored {', '.join(lacking)}: its first run limited it to "
            f"{', '.join(stored)}. Read the dumps into a new OUT"
        )


def _ids_shown_by(files: list[InputFile], options: ReadOptions) -> str:
    from cascade_udfs.readers.cells.id_kinds import ids_of_all  # These load numba, which a run may not need.
    from cascade_udfs.readers.read import kinds_of_ids_in

    return ids_of_all(kinds_of_ids_in(files, options))


def _has_reddits_ids(files: list[InputFile], options: ReadOptions) -> bool:
    from cascade_udfs.readers.cells.id_kinds import IdKind
    from cascade_udfs.readers.read import kinds_of_ids_in

    return IdKind.REDDIT in kinds_of_ids_in(files, options)


def _fix_format(run: Run, files: list[InputFile]) -> None:
    """The first input to be stored decides the kind of ids and the subreddits, for as long as any is held."""
    state, settings = run.state, run.settings
    options = ReadOptions(**settings.read_with)
    if not state.held:
        state.ids = settings.ids or _ids_shown_by(files, options)
        state.ids_were_shown = settings.ids is None
        state.subreddits = list(settings.subreddits)
    elif settings.ids not in (None, state.ids):
        raise WrongCall(
            f"{run.folder.name} holds {state.ids} ids, which cannot mix with --ids {settings.ids}. Use a new OUT"
        )
    elif state.ids == "opaque" and state.ids_were_shown and settings.ids is None:
        new_files = [file for file in files if file.name not in run.store.names]
        if new_files and _has_reddits_ids(new_files, options):
            raise WrongCall(
                f"{run.folder.name} holds opaque ids, and a new input has Reddit's, which would be misread as labels. "
                "Use a new OUT for it"
            )
    check_stored(run)


def ingest(run: Run, files: list[InputFile]) -> None:
    """Read the files that are new or have changed."""
    _fix_format(run, files)
    run.input_files = files
    changes = find_changes(run.store, files, run.settings, lambda: run.engine)
    for name in changes.damaged:
        run.console.warn(holdings.damage_report(run.store, name))
    if changes.read_otherwise:
        run.console.note(
            f"ingest: {listed(changes.read_otherwise)}: kept as first read, with an option that is now left out. "
            "To read a file without it, run `cascades forget` on the file first"
        )
    has_changes = bool(changes.to_read or changes.recognised)
    update(run, plan.step_named("ingest"), run.settings, again=has_changes, changes=changes, command=run.command)
    if gaps := record.month_gaps(run.state.months):
        run.console.warn(
            f"no comments from {listed(gaps, 6)}. If a month is missing, replies to its comments count as orphans"
        )


def matching(names: list[str], given: str) -> set[str]:
    """Those of some names that a path, folder or glob stands for, whether or not their files still exist."""
    location = Location.parse(given)
    as_folder = Location(f"{location.path.rstrip('/')}/x", location.root).canonical().name[:-2]
    wanted = {location.canonical().name, as_folder}
    found = wanted.intersection(names) or {name for name in names if any(is_named_by(name, each) for each in wanted)}
    by_ending = {name for name in names if name.endswith(f"/{given}")}
    return found or (by_ending if len(by_ending) == 1 else set())


def names_matching(run: Run, given: str) -> set[str]:
    """The held names that a path, folder or glob stands for. A file's path stands for all its versions."""
    entries = run.store.names
    paths = {entry.version_of for entry in entries.values() if entry.version_of}
    found = matching([*paths.union(entries)], given)
    return {name for name, entry in entries.items() if name in found or entry.version_of in found}
