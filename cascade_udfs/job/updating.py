"""Doing the steps that are due. A step's code, and with it numba, is loaded only if it is."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

from cascade_udfs.errors import CascadesError
from cascade_udfs.job import health, plan
from cascade_udfs.job.plan import Step
from cascade_udfs.job.run import Run
from cascade_udfs.settings import Settings
from cascade_udfs.store.holdings import now
from cascade_udfs.store.publish import is_intact, publish
from cascade_udfs.store.state import Done
from cascade_udfs.upkeep.work import Made, Work


class _Declared:
    """The settings that a step declares. Asking for another is an error."""

    cells = Settings.cells
    view = Settings.view

    def __init__(self, settings: Settings, step: Step) -> None:
        vars(self).update({name: getattr(settings, name) for name in step.settings})


def _is_all_there(run: Run, step: Step) -> bool:
    intact = [is_intact(run.store, table) for table in step.tables]  # Each one is searched for a stranger's files.
    return all(intact) and step.is_whole(run.store)


def _as_last_done(run: Run, step: Step) -> Settings:
    """The settings that a step was last done with, or else that the other steps of its command were."""
    siblings = [other for other in plan.STEPS if other.command == step.command]
    records = [run.state.steps[each.name].settings for each in (*siblings, step) if each.name in run.state.steps]
    recorded: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for each in records for name, value in each.items()
    }
    return replace(Settings(out=run.settings.out), **recorded)


def _provide(run: Run, needed: Step) -> None:
    if needed.name not in run.state.steps:
        raise CascadesError(
            f"{run.folder.name} has no {needed.tables[-1]} table. Run `cascades {needed.command}` first"
        )
    is_measure = needed.name == "measure"
    # Later steps read the shards, whose columns differ from one version to the next.
    has_older_shards = is_measure and run.state.steps[needed.name].version != needed.version
    if has_older_shards or not _is_all_there(run, needed):
        update(run, needed, _as_last_done(run, needed))
    elif is_measure and not run.state.is_measured():
        run.console.warn(
            "the inputs have changed since they were measured. `cascades measure` brings cascades/ up to date"
        )


def _work(run: Run, step: Step, settings: Settings) -> Work:
    done = run.state.steps.get(step.name)
    declared, is_new_version = cast(Settings, _Declared(settings, step)), not done or done.version != step.version
    return Work(
        run.store, declared, run.console, lambda: run.engine, run.local_engine, run.describe, run.shared, is_new_version
    )


def _result_extended(run: Run, step: Step, settings: Settings) -> str:
    """Give the result to which doing a step now only adds, if there is one."""
    done = run.state.steps.get(step.name)
    if done and step.still_holds(run.state) and step.was_done_with(done, settings):
        if done.version != step.version:
            return done.result
        return done.extends
    return ""


def update(run: Run, step: Step, settings: Settings, again: bool = False, **arguments: Any) -> None:
    """Do a step if it is due, or `again`, and publish its tables."""
    for name in step.needs:
        _provide(run, plan.step_named(name))
    state = run.state
    is_as_asked = step.is_current(state) and step.was_done_with(state.steps[step.name], settings)
    if _is_all_there(run, step) and is_as_asked and not again:
        return
    run.begin_work()
    start = run.clock()
    module, _, function = step.code.rpartition(".")
    do_step = getattr(import_module(f"cascade_udfs.upkeep.{module}"), function)
    made: Made = do_step(_work(run, step, settings), **arguments)
    seconds = round(run.clock() - start, 3)
    state.steps[step.name] = Done(
        basis=step.basis(state),
        settings=settings.pick(*step.settings),
        version=step.version,
        seconds=seconds,
        finished=now(),
        facts=made.facts,
        extends=_result_extended(run, step, settings),
    )
    by_table = {
        table: {p: file for p, file in made.files.items() if p.startswith(f"{table}/")} for table in step.tables
    }
    publish(run.store, by_table)
    run.store.clear_leftovers()
    run.console.note(f"{step.name}: done in {seconds:.1f} s")


def refresh(run: Run) -> None:
    """Bring every table that OUT has up to date, each with the settings that it was made with."""
    for step in plan.steps_begun(run.state):
        update(run, step, _as_last_done(run, step))


@contextmanager
def writing(run: Run, forgetting: Collection[str] = ()) -> Iterator[None]:
    """Hold OUT for a command. An OUT of format 1 is converted first, and unfinished work is finished last."""
    with run.holding():
        if run.store.is_old:
            run.begin_work()
            upgrade = import_module("cascade_udfs.upkeep.migration")
            upgrade.run(_work(run, plan.STEPS[0], run.settings), forgetting)
        health.mend(run)
        yield
        if run.state.unfinished:
            run.begin_work()
            refresh(run)
        health.warn_of_absent_files(run)
