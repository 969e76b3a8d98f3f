"""The commands that take inputs out, bring them back, and delete them for good.

Each commits its change to the inputs as *unfinished*, and then brings the tables up to date. Run again after a
kill, it only finishes that.
"""

from dataclasses import replace

from cascade_udfs.errors import CascadesError, WrongCall, counted, listed
from cascade_udfs.job import plan
from cascade_udfs.job.inputs import names_matching
from cascade_udfs.job.outcome import Outcome, outcome_of
from cascade_udfs.job.room import even_on_a_full_disk
from cascade_udfs.job.run import Host, Run
from cascade_udfs.job.updating import refresh, update, writing
from cascade_udfs.readers.sources.files import Location
from cascade_udfs.settings import Settings
from cascade_udfs.store import holdings, losses, record
from cascade_udfs.store.kept import kept_inputs
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store


def _names_to_forget(job: Run) -> list[str]:
    names: set[str] = set()
    for given in job.settings.inputs:
        found, name = names_matching(job, given) if given else set(), Location.parse(given).name
        if given and not found and job.state.unfinished == "forget":
            job.console.warn(f"{name} is no longer held. Finishing the `forget` that was stopped")
        elif not found:
            raise WrongCall(f"{job.folder.name} holds no input {name}. `cascades status --json` lists those it has")
        names |= found
    return sorted(names)


def forget(settings: Settings, host: Host | None = None) -> Outcome:
    """Take the names of some inputs out. An input that has another name stays."""
    with Run("forget", settings, host) as job:
        job.require_out()
        with writing(job, _names_to_forget(job)):  # A mistyped name is refused before an older OUT is migrated.
            store, names = job.store, _names_to_forget(job)
            if names:
                job.begin_work()
                holdings.close_point(store)
                before = holdings.point_now(store, "forget")
                numbers = {store.names.pop(name).input for name in names}
                holdings.settle(store)
                store.state.history += [before] * (store.state.held != before.inputs)
                store.state.unfinished = "forget"
                store.commit()
                if others := sorted(name for name, found in store.names.items() if found.input in numbers - {None}):
                    job.console.warn(
                        f"the same content is still held as {listed(others)}. Forget that too to take it out"
                    )
        return replace(outcome_of(job), removed=names, can_undo=bool(names) and store.state.held != before.inputs)


def _held_names(store: Store) -> dict[str, int]:
    return {name: found.input for name, found in store.names.items() if found.input is not None}


def undo(settings: Settings, host: Host | None = None, redo: bool = False) -> Outcome:
    """Return to the inputs held before the last command that removed or replaced any; or `redo` the last undo."""
    command = "undo --redo" if redo else "undo"
    with Run("undo", settings, host) as job:
        job.require_out()
        if job.state.unfinished != command and not (job.state.undone if redo else job.state.history):
            cause = "no `undo` has been run" if redo else "no input has been removed or replaced"
            raise CascadesError(
                f"{job.folder.name} has nothing to {'redo' if redo else 'undo'}: {cause}, or not since `vacuum`"
            )
        with writing(job):
            store, state = job.store, job.state
            before = _held_names(store)
            source, target = (state.undone, state.history) if redo else (state.history, state.undone)
            if state.unfinished == command:
                job.console.warn(f"finishing the `{command}` that was stopped. Run it again to go further")
            elif source:
                job.begin_work()
                holdings.close_point(store)
                target.append(holdings.point_now(store, command))
                holdings.restore(store, source.pop())
                state.unfinished = command
                store.commit()
            after = _held_names(store)
        kept = set(after.values())
        removed = sorted(name for name, number in before.items() if number not in kept)
        restored = sorted(name for name, number in after.items() if before.get(name) != number)
        return replace(outcome_of(job), removed=removed, restored=restored)


def _stored_bytes(store: Store) -> int:
    return sum(piece.file.size or 0 for piece in store.pieces.values())


def _warn_of_unreported(job: Run) -> None:
    """Tell of the inputs that a command took out just before it was stopped."""
    for kept in kept_inputs(job.store, among=job.state.unreported):
        comments = counted(job.store.inputs[kept.number].comments, "comment")
        job.console.warn(f"`{kept.point.command}` took out up to {comments} of {kept.paths[0]}, which now go for good")
    job.state.unreported = Numbers()


@even_on_a_full_disk
def vacuum(settings: Settings, host: Host | None = None) -> Outcome:
    """Delete, now, all that only `undo` needs."""
    with Run("vacuum", settings, host) as job:
        job.require_out()
        with writing(job):
            store, state = job.store, job.state
            before = _stored_bytes(store)
            losses.check_successors(store, kept=state.held)
            deleted = record.describe_kept(store)
            if deleted:  # Said now too, since a `vacuum` that is stopped and run again no longer knows the names.
                job.console.note(f"vacuum: deleting {', '.join(kept['name'] for kept in deleted)}")
            job.begin_work()
            _warn_of_unreported(job)
            state.history, state.undone = [], []
            if state.measured and state.measured.inputs - state.held:  # The tables still have what is to go.
                state.unfinished = "vacuum"
            store.commit()
            if state.unfinished:
                refresh(job)
            update(job, plan.step_named("ingest"), settings, again=True)
            store.commit(whole=True)
        return replace(outcome_of(job), deleted=deleted, freed_bytes=max(before - _stored_bytes(store), 0))
