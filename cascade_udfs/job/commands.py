"""The commands that make tables."""

from dataclasses import replace
from importlib import import_module

from cascade_udfs.job import advice, inputs, plan
from cascade_udfs.job.outcome import Outcome, outcome_of
from cascade_udfs.job.run import Host, Run
from cascade_udfs.job.updating import update, writing
from cascade_udfs.schemas import FITS, MODELS, PARAMETERS, SWEEP
from cascade_udfs.settings import Settings
from cascade_udfs.store import losses
from cascade_udfs.upkeep.measure.authors import check_held_authors


def _require_rows(job: Run) -> None:
    advice.require_comments(job)
    losses.refuse_lost_rows(job.store)
    check_held_authors(job.store, job.settings.view)  # It may refuse. The step itself gives its warnings.


_BEFORE = {"measure": _require_rows}
_AFTER = {"summarize": advice.warn_of_empty_selection, "fit": advice.warn_of_grid_edges}


def _do(job: Run, command: str, **arguments: bool) -> None:
    """A command's steps, as far as they are due."""
    inputs.check_stored(job)
    if command in _BEFORE:
        _BEFORE[command](job)
    for step in plan.STEPS:
        if step.command == command:
            update(job, step, job.settings, **arguments)
    if command in _AFTER:
        _AFTER[command](job)


def _analyse(job: Run) -> None:
    """All that `run` does after ingest."""
    for command in dict.fromkeys(step.command for step in plan.STEPS[1:] if step.is_in_run):
        if not getattr(job.settings, f"no_{command}", False):
            _do(job, command)


def _on_existing(command: str, settings: Settings, host: Host | None, **arguments: bool) -> Outcome:
    with Run(command, settings, host) as job:
        job.require_out()
        with writing(job):
            _do(job, command, **arguments)
        return outcome_of(job, *[FITS] * (command == "fit"))


def run(settings: Settings, host: Host | None = None) -> Outcome:
    """Do all the steps, and skip those whose results are up to date."""
    with Run("run", settings, host) as job:
        files = inputs.list_inputs(job)
        with writing(job):
            inputs.ingest(job, files)
            _analyse(job)
        return outcome_of(job, *[FITS] * (not settings.no_fit))


def demo(settings: Settings, host: Host | None = None) -> Outcome:
    """Make up an archive in OUT, and do every step on it."""
    archive = import_module("cascade_udfs.demo.archive")  # Loads numba.
    with Run("demo", settings, host) as job:
        with writing(job):
            folder = archive.archive_folder(job.store)
            job.settings = replace(settings, inputs=(str(folder),))
            if not archive.has_read_it(job.store):
                job.console.note(f"demo: making up an archive in {folder}")
                job.begin_work()
                archive.write_demo_archive(folder)
            inputs.ingest(job, inputs.list_inputs(job))
            _do(job, "sweep")
            _analyse(job)
        return outcome_of(job, FITS, PARAMETERS, MODELS)


def ingest(settings: Settings, host: Host | None = None) -> Outcome:
    """Read new or changed inputs."""
    with Run("ingest", settings, host) as job:
        files = inputs.list_inputs(job)
        with writing(job):
            inputs.ingest(job, files)
            if message := advice.posts_only(job):
                job.console.warn(message)
        return outcome_of(job)


def measure(settings: Settings, host: Host | None = None) -> Outcome:
    """Bring `cascades` up to date."""
    return _on_existing("measure", settings, host)


def summarize(settings: Settings, host: Host | None = None) -> Outcome:
    """Bring the summary tables up to date."""
    return _on_existing("summarize", settings, host)


def fit(settings: Settings, host: Host | None = None) -> Outcome:
    """Bring the tables of the growth models up to date."""
    return _on_existing("fit", settings, host)


def report(settings: Settings, host: Host | None = None) -> Outcome:
    """Write the report again."""
    return _on_existing("report", settings, host, again=True, strict=True)


def sweep(settings: Settings, host: Host | None = None) -> Outcome:
    """Bring `sweep` up to date. It needs no inputs."""
    with Run("sweep", settings, host) as job:
        with writing(job):
            _do(job, "sweep")
        return outcome_of(job, SWEEP)
