"""`cascades compare`: groups of threads at equal size. It only reads OUT, and takes no lock on it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cascade_udfs import __version__
from cascade_udfs.errors import CascadesError, Damage, WrongCall, counted, listed
from cascade_udfs.job import inputs
from cascade_udfs.job.mounts import locate
from cascade_udfs.job.run import Host, Run
from cascade_udfs.job.status import of_one_commit
from cascade_udfs.readers.labels import Labels, read_labels
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.sources.files import InputFile
from cascade_udfs.report.comparison import comparison_files
from cascade_udfs.report.comparison_findings import Findings, no_cluster_warning
from cascade_udfs.report.wording import Wording
from cascade_udfs.schemas import CASCADES, DIFFERENCES, GROUPS
from cascade_udfs.settings import SELECTION, Settings
from cascade_udfs.steps.compare import pipeline
from cascade_udfs.steps.compare.pipeline import Compared
from cascade_udfs.steps.compare.udfs import BY_LABELS, Question
from cascade_udfs.steps.selection import Selection
from cascade_udfs.store import destination, layout, tables
from cascade_udfs.store.destination import COMPARISON
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.publish import files_of
from cascade_udfs.store.state import File
from cascade_udfs.summaries.differences import tables_of
from cascade_udfs.summaries.group_cells import COMPARED
from cascade_udfs.upkeep.sources import CascadeFiles


class Comparison(NamedTuple):
    """What was written, and where."""

    to: str
    groups: pa.Table
    differences: pa.Table
    facts: dict[str, Any]
    findings: Findings
    wording: Wording


def _labels(run: Run, given: str, with_clusters: bool) -> Labels:
    location = locate(run, given)
    file = InputFile.at(location)
    if file is None:
        raise WrongCall(
            f"{location.name}: no such file. LABELS is one table, with `group` and `link_id` or `subreddit`"
        )
    options = ReadOptions(run.state.ids, **run.settings.read_with)
    try:
        return read_labels(file, options, lambda note: run.console.warn(f"{file.name}: {note}"), with_clusters)
    except Damage as damage:
        raise CascadesError(f"{file.name}: {damage}") from None


def _destination(run: Run, to: str) -> Folder:
    folder = run.folder_at(to, "--to")
    inside = f"{folder.name.rstrip('/')}/".removeprefix(f"{run.folder.name.rstrip('/')}/")
    if folder.name.startswith(run.folder.name) and inside.split("/")[0] in {"", *layout.OWNED} and inside[:1] != "/":
        raise WrongCall(f"--to {to} is OUT, or one of its own folders. Give a new folder")
    return folder


def _read_chunk(scratch: Folder, path: str, chunk: int) -> pa.Table:
    with tables.opened(scratch, File(path)) as file:
        return file.read_row_group(chunk, use_threads=False)


def _share_in(scratch: Folder, chunks: list[pa.Table]) -> Callable[[int], pa.Table]:
    """There may be fifty million labels, which are too many to send with every task."""
    path = layout.new_path(layout.STAGING)
    with scratch.create(path, durable=False) as file:
        content = pa.BufferOutputStream()
        with pq.ParquetWriter(content, chunks[0].schema, compression="lz4", use_dictionary=["group"]) as writer:
            for chunk in chunks:
                writer.write_table(chunk, len(chunk))
        file.write(content.getvalue())
    return partial(_read_chunk, scratch, path)


def _check_measured(run: Run, metrics: Sequence[str]) -> None:
    """Refuse a metric that the release which measured this OUT did not give."""
    for file in files_of(run.store, CASCADES.name)[:1]:
        with tables.opened(run.folder, file) as opened:
            lacking = [metric for metric in metrics if metric not in opened.schema_arrow.names]
        if lacking:
            raise CascadesError(
                f"an earlier release measured {run.folder.name}, and gave no {listed(lacking)}. "
                "Run `cascades run` on its inputs again"
            )


def _question(labels: Labels, metrics: Sequence[str], cluster: str | None) -> Question:
    chosen = tuple(sorted(metrics))
    if cluster == "none":
        return Question(chosen, None)
    if cluster is not None:
        return Question(chosen, cluster)
    if labels.clusters is not None:
        return Question(chosen, BY_LABELS)
    if labels.by == "subreddit":
        return Question(chosen, "subreddit")
    return Question(chosen, None, watches_subreddits=True)


def _compared(run: Run, scratch: Folder, labels: Labels, question: Question) -> Compared:
    selection = Selection.of(run.settings)
    source = CascadeFiles(run.engine, run.store)
    share = partial(_share_in, scratch)
    with run.engine.progress(run.console, "compare", len(source.files(selection)), "files"):
        found = pipeline.compare(run.engine, source, selection, labels, question, run.state.ids, share)
    if found.follows_subreddits:
        return _compared(run, scratch, labels, Question(question.metrics, "subreddit"))
    return found


def _view(run: Run) -> dict[str, Any]:
    """Give the settings that the cascades were measured with."""
    done = run.state.steps.get("measure")
    if done is None:
        return {}
    return done.settings


def _facts(run: Run, labels: Labels, found: Compared, by_group: pa.Table, findings: Findings) -> dict[str, Any]:
    unused, kind = np.sort(labels.lines[~found.is_used]), "thread" if labels.by == "link_id" else "subreddit"
    if len(unused):
        lines = listed([str(line) for line in unused[:6]], 5).replace("1 more", "more")
        run.console.warn(
            f"{counted(len(unused), 'label')} of {len(labels.keys):,} matched no selected {kind} (line {lines}). "
            "A thread with no comments is never matched"
        )
    if empty := sorted(set(labels.names) - set(by_group["group"].to_pylist())):
        run.console.warn(f"no cascade is in the group {listed(list(map(repr, empty)))}")
    if len(by_group) == 1:
        run.console.warn("only one group has cascades, so there is nothing to compare it with")
    if found.with_no_cluster:
        run.console.warn(no_cluster_warning(found.with_no_cluster, found.question.cluster))
    for warning in findings.warnings:
        run.console.warn(warning)
    labelled = sum(by_group["cascades"].to_pylist())
    return {
        "version": __version__,
        "settings": run.settings.pick(*SELECTION),
        "view": _view(run),
        "metrics": list(found.question.metrics),
        "cluster": found.question.cluster,
        "labelled_by": labels.by,
        "labels": len(labels.keys),
        "labels_with_no_thread": len(unused),
        "cascades": labelled,
        "cascades_with_no_label": found.selected - labelled,
        "warnings": [*run.console.warnings],
    }


def _parquet(rows: pa.Table) -> bytes:
    pq.write_table(rows, sink := pa.BufferOutputStream(), compression="zstd")
    return sink.getvalue().to_pybytes()


def compare(
    settings: Settings,
    labels_at: str,
    to: str,
    host: Host | None = None,
    metrics: Sequence[str] = COMPARED,
    cluster: str | None = None,
) -> Comparison:
    """Write `groups/`, `differences/` and a page in `to`. With no `cluster`, the labels decide on the clusters."""
    with Run("compare", settings, host) as run:
        run.require_out()
        inputs.check_stored(run)
        if not run.state.measured or CASCADES.name not in run.state.tables:
            raise CascadesError(f"{run.folder.name} has no cascades table. Run `cascades measure` first")
        if not run.state.is_measured():
            run.console.warn(
                "the inputs have changed since they were measured. `cascades measure` brings cascades/ up to date"
            )
        of_one_commit(run, partial(_check_measured, run, metrics), Exception)
        labels = _labels(run, labels_at, with_clusters=cluster is None)
        question = _question(labels, metrics, cluster)
        folder = _destination(run, to)
        run.outwait_earlier_attempt(folder)
        with destination.holding(folder, COMPARISON):
            # Spark wraps what tasks raise.
            found = of_one_commit(run, partial(_compared, run, folder, labels, question), Exception)
            if found.cells is None:
                raise CascadesError(
                    f"none of the {counted(len(labels.keys), 'label')} matches any of the {found.selected:,} selected "
                    f"cascades. Check that the {labels.by} values in LABELS occur in this OUT, and check "
                    "--subreddits, --since and --until"
                )
            by_group, by_pair = tables_of(found.cells, found.influences, labels.names, question.metrics)
            findings = Findings(by_group.to_pandas(), by_pair.to_pandas(), found.question.cluster)
            facts = _facts(run, labels, found, by_group, findings)
            wording = Wording.of({"stages": {"measure": {"settings": facts["view"]}}})
            files = {
                f"{table.name}/part-00000.zstd.parquet": _parquet(rows)
                for table, rows in ((GROUPS, by_group), (DIFFERENCES, by_pair))
            }
            files |= comparison_files(by_group, by_pair, facts, findings, wording)
            destination.replace_content(folder, COMPARISON, files, facts)
        return Comparison(folder.name, by_group, by_pair, facts, findings, wording)
