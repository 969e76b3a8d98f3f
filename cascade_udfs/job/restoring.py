"""`restore` takes kept inputs back in, and leaves every other input as it is."""

from collections import defaultdict
from dataclasses import replace

from cascade_udfs.errors import WrongCall, counted
from cascade_udfs.job.inputs import matching, names_matching
from cascade_udfs.job.outcome import Outcome, outcome_of
from cascade_udfs.job.run import Host, Run
from cascade_udfs.job.updating import writing
from cascade_udfs.readers.sources.files import Location
from cascade_udfs.settings import Settings
from cascade_udfs.store import holdings
from cascade_udfs.store.kept import Kept, kept_inputs, take_back
from cascade_udfs.store.state import token


def _named_by(job: Run, given: str, all_kept: list[Kept]) -> list[Kept]:
    """Give the kept inputs that a name stands for. Of a file's versions, that is the last to have left."""
    versions_by_name = defaultdict(list)
    for kept in all_kept:
        for path in kept.paths:
            versions_by_name[path].append(kept)

    by_label = {}
    for path, versions in versions_by_name.items():
        for kept in versions:
            by_label[holdings.version_name(path, kept.number)] = kept

    paths = sorted(matching(list(versions_by_name), given))
    if not paths:
        return [by_label[label] for label in sorted(matching(list(by_label), given))]
    named = []
    for path in paths:
        last, *earlier = versions_by_name[path]
        named.append(last)
        if earlier:
            others = counted(len(earlier), "other version")
            job.console.note(f"restore: left out {others} of {path}, which `cascades restore` with no name lists")
    return named


def _to_restore(job: Run) -> list[Kept]:
    all_kept = kept_inputs(job.store)
    chosen = {}
    for given in job.settings.inputs:
        if not given:
            raise WrongCall("a name is empty. `cascades restore` with no name lists those that can be restored")
        named = _named_by(job, given, all_kept)
        if not named:
            name = Location.parse(given).name
            if names_matching(job, given):
                raise WrongCall(f"{job.folder.name} holds {name} already, and keeps no other version of it")
            raise WrongCall(
                f"{job.folder.name} keeps no input {name}. `cascades restore` with no name lists those it keeps"
            )
        for kept in named:
            chosen[kept.number] = kept
    return list(chosen.values())


def restore(settings: Settings, host: Host | None = None) -> Outcome:
    """Take the named inputs back in. Run again after a kill, it only brings the tables up to date."""
    with Run("restore", settings, host) as job:
        job.require_out()
        if job.store.is_old:
            _to_restore(job)  # Format 1 keeps nothing, so this refuses before the OUT is migrated.
        call = f"restore {token(settings.inputs)}"
        restored = []
        with writing(job):
            if job.state.unfinished == call:
                job.console.warn("finishing the `restore` that was stopped")
            else:
                chosen = _to_restore(job)
                job.begin_work()
                holdings.close_point(job.store)
                restored = take_back(job.store, chosen)
                job.state.unfinished = call
                job.store.commit()
        return replace(outcome_of(job), restored=sorted(restored))
