"""For each command that writes: call the job, and say what came of it."""

from importlib import import_module

from cascade_udfs.cli import closing
from cascade_udfs.errors import counted
from cascade_udfs.job import commands, history, restoring, status
from cascade_udfs.job.outcome import Outcome
from cascade_udfs.job.run import Host
from cascade_udfs.settings import Settings
from cascade_udfs.terminal import Terminal, amount_of_bytes, say

HOST = Host(Terminal())
_MOST_NAMED = 20


def _say_names(verb: str, names: list[str]) -> None:
    for name in names[:_MOST_NAMED]:
        say(f"{verb} {name}")
    if len(names) > _MOST_NAMED:
        say(f"{verb} {counted(len(names) - _MOST_NAMED, 'more file')}")


def _say_holdings(outcome: Outcome, with_report: bool = False) -> None:
    closing.say_reading(outcome)
    closing.say_places(outcome, with_report)


def run(settings: Settings) -> None:
    outcome = commands.run(settings, HOST)
    closing.say_reading(outcome)
    closing.say_findings(outcome)
    if not settings.no_fit:
        closing.say_fits(outcome)
    closing.say_places(outcome, with_report=not settings.no_report)


def demo(settings: Settings) -> None:
    outcome = commands.demo(settings, HOST)
    closing.say_reading(outcome)
    closing.say_findings(outcome)
    closing.say_planted(outcome, import_module("cascade_udfs.demo.archive").PLANTED)
    closing.say_places(outcome, with_report=True)


def ingest(settings: Settings) -> None:
    _say_holdings(commands.ingest(settings, HOST))


def measure(settings: Settings) -> None:
    _say_holdings(commands.measure(settings, HOST))


def summarize(settings: Settings) -> None:
    outcome = commands.summarize(settings, HOST)
    closing.say_findings(outcome)
    closing.say_places(outcome)


def fit(settings: Settings) -> None:
    outcome = commands.fit(settings, HOST)
    closing.say_findings(outcome)
    closing.say_fits(outcome)
    closing.say_places(outcome)


def sweep(settings: Settings) -> None:
    outcome = commands.sweep(settings, HOST)
    closing.say_sweep(outcome, settings.size)
    closing.say_places(outcome)


def report(settings: Settings) -> None:
    closing.say_places(commands.report(settings, HOST), with_report=True)


def forget(settings: Settings) -> None:
    outcome = history.forget(settings, HOST)
    _say_names("Forgot", outcome.removed)
    if outcome.can_undo:
        say("`cascades undo` brings back what was forgotten, until `cascades vacuum` deletes it for good.")
    _say_holdings(outcome, with_report=True)


def undo(settings: Settings, redo: bool) -> None:
    outcome = history.undo(settings, HOST, redo)
    _say_names("Took out", outcome.removed)
    _say_names("Brought back", outcome.restored)
    say(f"`cascades undo{'' if redo else ' --redo'}` takes this back.")
    _say_holdings(outcome, with_report=True)


def restore(settings: Settings) -> None:
    if not settings.inputs:
        all_kept = status.kept(settings, HOST)
        for kept in all_kept:
            say(closing.kept_line(kept))
        if not all_kept:
            say("Nothing can be restored: no input has been taken out, or none since `vacuum`.")
        return
    outcome = restoring.restore(settings, HOST)
    _say_names("Brought back", outcome.restored)
    _say_holdings(outcome, with_report=True)


def vacuum(settings: Settings) -> None:
    outcome = history.vacuum(settings, HOST)
    for kept in outcome.deleted:
        say(f"Deleted for good: {closing.kept_line(kept)}")
    say(f"Deleted {amount_of_bytes(outcome.freed_bytes)} of stored rows. Nothing is left to undo.")
    closing.say_places(outcome)
