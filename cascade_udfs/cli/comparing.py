"""`cascades compare`: call the job, and say what came of it."""

from cascade_udfs.errors import counted
from cascade_udfs.job import compare as job
from cascade_udfs.job.run import Host
from cascade_udfs.report import comparison
from cascade_udfs.report.rendering import records
from cascade_udfs.settings import Settings
from cascade_udfs.terminal import Terminal, print_table, say

_MOST_ROWS, _MOST_SENTENCES = 20, 3


def compare(settings: Settings, labels: str, to: str) -> None:
    found = job.compare(settings, labels, to, Host(Terminal()))
    facts, columns = found.facts, ["group", "cascades", "size_mean", "virality_mean", "rank", "rank_se"]
    say(
        f"Compared {counted(facts['cascades'], 'cascade')} in {counted(len(found.groups), 'group')}, by "
        f"{facts['labelled_by']}. Left out: "
        f"{counted(facts['cascades_with_no_label'], 'cascade')} with no label, and "
        f"{counted(facts['labels_with_no_thread'], 'label')} with no thread."
    )
    print_table(columns, [[*row.values()] for row in found.groups.select(columns).to_pylist()[:_MOST_ROWS]], "  ")
    pairs = comparison.shown_pairs(found.groups.to_pandas(), found.differences.to_pandas())
    for row in records(pairs[pairs.metric == "virality"][:_MOST_SENTENCES]):
        say(comparison.meaning(row))
    say(f"Tables: {found.to}")
    say(f"Page: {found.to}/index.html")
