"""Every step, declared once. The commands, `status` and the manual all follow this list."""

from collections.abc import Callable
from dataclasses import dataclass

from cascade_udfs import schemas
from cascade_udfs.settings import SELECTION, VIEW, Settings
from cascade_udfs.store import shards
from cascade_udfs.store.files import absent
from cascade_udfs.store.layout import LAWS, REPORT
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Done, State, token

# What a step can read besides another step's result.
SOURCES: dict[str, Callable[[State], str]] = {
    "names": lambda state: str(state.revision),
    "replies": lambda state: token(state.held, state.ids),
}


@dataclass(frozen=True, kw_only=True)
class Step:
    """A step is *due* when what it reads, its settings or its version have changed, or it lacks a file."""

    name: str
    code: str  # The function that does it, within `cascade_udfs.upkeep`.
    command: str  # The command that does it. `run --no-COMMAND` leaves it out.
    version: int = 1  # Raise it with any change to what the step writes.
    adds_to: tuple[int, ...] = ()  # The earlier versions to whose results this one only adds tables or columns.
    needs: tuple[str, ...] = ()  # The steps that it cannot do without.
    reads: tuple[str, ...] = ()  # SOURCES, and steps whose results it uses if there are any.
    settings: tuple[str, ...] = ()  # The only ones that its code can see.
    tables: tuple[str, ...]
    is_in_run: bool = True
    is_whole: Callable[[Store], bool] = lambda _: True  # Whether what it keeps in the store is all there.

    def basis(self, state: State) -> str:
        """A token for what it would be made from now."""

        def result(name: str) -> str | None:
            if name in SOURCES:
                return SOURCES[name](state)
            return state.steps[name].result if name in state.steps else None

        return token([result(name) for name in (*self.needs, *self.reads)])

    def is_current(self, state: State) -> bool:
        """Whether it was done, by this version and on what it would be made from now."""
        done = state.steps.get(self.name)
        return done is not None and (done.basis, done.version) == (self.basis(state), self.version)

    def still_holds(self, state: State) -> bool:
        """Say whether it is current, or would be but for the tables and columns that this version adds."""
        done = state.steps.get(self.name)
        return done is not None and done.basis == self.basis(state) and done.version in (self.version, *self.adds_to)

    def was_done_with(self, done: Done, settings: Settings) -> bool:
        """Say whether it had these settings. One that an earlier release lacked counts as its default."""
        defaults = Settings(out="").pick(*self.settings)
        return defaults | done.settings == settings.pick(*self.settings)


def _names(*tables: schemas.Table) -> tuple[str, ...]:
    return tuple(table.name for table in tables)


def _has_its_laws(store: Store) -> bool:
    files = [file for batch in store.state.laws for file in batch.files]
    return not absent(store.folder.sizes(LAWS), files)


_OF_MODELS = (*SELECTION, "models", "min_cascades", "max_size")

STEPS = (
    Step(
        name="ingest",
        code="ingest.pipeline.run",
        command="ingest",
        reads=("names",),
        tables=_names(schemas.REJECTS),
    ),
    Step(
        name="measure",
        code="measure.pipeline.run",
        command="measure",
        version=2,
        adds_to=(1,),
        reads=("replies",),
        settings=VIEW,
        tables=_names(schemas.CASCADES),
        is_whole=shards.are_whole,
    ),
    Step(
        name="summarize",
        code="summaries.run",
        command="summarize",
        version=3,
        adds_to=(1, 2),
        needs=("measure",),
        settings=SELECTION,
        tables=_names(*schemas.SUMMARIES),
    ),
    Step(
        name="fit",
        code="models.fit",
        command="fit",
        version=3,
        needs=("measure",),
        settings=(*_OF_MODELS, "gamma", "method", "replicates", "pool", "seed"),
        tables=_names(schemas.KS, schemas.FITS),
        is_whole=_has_its_laws,
    ),
    Step(
        name="likelihood",
        code="models.likelihood",
        command="fit",
        version=3,
        needs=("measure",),
        settings=_OF_MODELS,
        tables=_names(*schemas.ESTIMATES),
    ),
    Step(
        name="calibration",
        code="models.calibration",
        command="fit",
        version=2,
        needs=("measure", "likelihood"),
        settings=(*_OF_MODELS, "replicates", "seed"),
        tables=_names(schemas.CALIBRATION),
    ),
    Step(
        name="sweep",
        code="models.sweep",
        command="sweep",
        settings=("models", "gamma", "size", "count", "seed"),
        tables=_names(schemas.SWEEP),
        is_in_run=False,
    ),
    Step(
        name="report",
        code="report.run",
        command="report",
        version=3,
        needs=("summarize",),
        reads=("names", "measure", "fit", "likelihood", "calibration", "sweep"),
        settings=("subreddits",),
        tables=(REPORT,),
    ),
)


def step_named(name: str) -> Step:
    """One of STEPS."""
    return next(step for step in STEPS if step.name == name)


def steps_begun(state: State) -> list[Step]:
    """The steps of every command that has been run on an OUT, any that a later release has added among them."""
    commands = {step.command for step in STEPS if step.name in state.steps}
    return [step for step in STEPS if step.command in commands]


def can_add_to(state: State) -> list[str]:
    """The commands that would add tables or columns to what an earlier release made."""
    older = (step for step in STEPS if step.name in state.steps and state.steps[step.name].version in step.adds_to)
    return list(dict.fromkeys(step.command for step in older))


def has_stale_report(state: State) -> bool:
    """Say whether there is a report, and the inputs or the tables have changed since it was written."""
    done = state.steps.get(REPORT)
    if not done or state.format_version == 1:  # Format 1 does not say what its report was made from.
        return False
    return done.basis != step_named(REPORT).basis(state)


def out_of_date(state: State) -> list[str]:
    """The commands whose tables of results no longer follow what they are made from."""
    stale = (step.command for step in steps_begun(state) if not step.still_holds(state))
    return [command for command in dict.fromkeys(stale) if command not in ("ingest", "report")]
