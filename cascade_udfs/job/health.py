"""What every command that writes looks at, before its work and after it. A healthy OUT has no piece opened."""

from cascade_udfs.errors import counted, listed
from cascade_udfs.job import plan
from cascade_udfs.job.run import Run
from cascade_udfs.store import copies, holdings, losses
from cascade_udfs.store.files import absent
from cascade_udfs.store.publish import files_of


def mend(run: Run) -> None:
    """Put right what needs no dump, and mark the rows that are in no piece as lost."""
    store = run.store
    mended = store.mend_copies()
    if mended:
        run.begin_work()
        run.console.warn(f"wrote {listed(mended)} again from the other copy, having found it missing or spoilt")

    cleared = copies.clear_earlier_table_files(store)
    if cleared:
        run.begin_work()
        run.console.warn(
            f"cleared {counted(cleared, 'file')} of earlier versions of the tables, such as `cp -au` leaves in a copy"
        )

    losses.mark_shortfalls(store)
    if store.pieces.has_changes:
        run.begin_work()
        store.commit()


def _lacks_files(run: Run, step: plan.Step) -> bool:
    for table in step.tables:
        if absent(run.folder.sizes(table), files_of(run.store, table)):
            return True
    return not step.is_whole(run.store)


def warn_of_absent_files(run: Run) -> None:
    """Warn of the files that are missing or of the wrong size, and that this command had no reason to make again."""
    message = losses.lost_rows_message(run.store)
    if message:
        run.console.warn(message)
    elif holdings.lost_inputs(run.store) & holdings.needed(run.store) - run.state.held:
        run.console.warn("stored rows of inputs that are no longer held have been lost. See `cascades status --check`")
    if run.command == "vacuum":  # On a full disk it has borrowed some, and puts them back when it ends.
        return
    for step in plan.STEPS:
        if step.name in run.state.steps and _lacks_files(run, step):
            run.console.warn(
                f"files that `cascades {step.command}` wrote are missing or of the wrong size. "
                "`cascades status --check` gives the remedy"
            )
