"""`cascades compare`: call the job, and say what came of it."""

from cascade_udfs.errors import counted
from cascade_udfs.job import compare as job
from cascade_udfs.job.run import Host
from cascade_udfs.settings import Settings
from cascade_udfs.summaries.group_cells import COMPARED
from cascade_udfs.terminal import Terminal, print_table, say

_MOST_ROWS, _MOST_SENTENCES = 20, 3
_COLUMNS = ["group", "cascades", "size_mean", "virality_mean", "rank", "rank_se", "orphan_share"]


def compare(settings: Settings, labels: str, to: str, metrics: tuple[str, ...] | None, cluster: str | None) -> None:
    found = job.compare(settings, labels, to, Host(Terminal()), metrics or COMPARED, cluster)
    facts = found.facts
    say(
        f"Compared {counted(facts['cascades'], 'cascade')} in {counted(len(found.groups), 'group')}, by "
        f"{facts['labelled_by']}. Left out: "
        f"{counted(facts['cascades_with_no_label'], 'cascade')} with no label, and "
        f"{counted(facts['labels_with_no_thread'], 'label')} with no thread."
    )
    if not found.wording.is_whole:
        say(found.wording.view)
    print_table(_COLUMNS, [[*row.values()] for row in found.groups.select(_COLUMNS).to_pylist()[:_MOST_ROWS]], "  ")
    for sentence in found.findings.sentences[: max(_MOST_SENTENCES, len(metrics or ()))]:
        say(sentence)
    say(f"Tables: {found.to}")
    say(f"Page: {found.to}/index.html")
