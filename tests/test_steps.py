"""What makes a step due, and what a run costs as an OUT grows. Without Spark."""

import copy
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

from cascade_udfs.errors import CascadesError
from cascade_udfs.job import commands, history, plan, status, updating
from cascade_udfs.schemas import PUBLIC
from cascade_udfs.settings import Settings
from cascade_udfs.store.out import Store
from cascade_udfs.upkeep.ingest import merging
from tests import oracle
from tests.archives import (
    JANUARY,
    MONTH,
    assert_same,
    b36,
    comment,
    json_lines,
    untidy_rows,
    with_authors,
    write_months,
)
from tests.conftest import SMALL_GRID
from tests.memory import MemoryFolder, shrink

SMALL = {"gamma": (0.0, 1.0), "min_cascades": 30, "pool": 128, "no_report": True}
OTHER = {
    "orphans": "drop",
    "exclude_authors": ("automoderator",),
    "max_age": 3600,
    "nodes": "people",
    "subreddits": ("science",),
    "since": "2017-02",
    "until": "2017-02",
    "complete_only": True,
    "models": ("degree",),
    "gamma": (0.0, 2.0),
    "method": "direct",
    "replicates": 3,
    "min_cascades": 70,
    "max_size": 9,
    "pool": 256,
    "seed": 1,
}
RESULTS = [table.name for table in PUBLIC if table.name not in ("sweep", "rejects")]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    dumps, out = tmp_path_factory.mktemp("dumps"), MemoryFolder()
    write_months(dumps, with_authors(untidy_rows(3, threads=300)))
    out.do(commands.run, dumps, **SMALL)
    return dumps, out


@pytest.mark.parametrize("name", OTHER)
def test_a_changed_setting_gives_the_tables_of_a_run_from_nothing(made, name):
    (dumps, before), fresh = made, MemoryFolder()
    out, settings = copy.deepcopy(before), SMALL | {name: OTHER[name]}
    out.do(commands.run, dumps, **settings)
    fresh.do(commands.ingest, dumps)
    fresh.do(commands.run, dumps, **settings)
    assert all(out.table(table).equals(fresh.table(table)) for table in RESULTS)
    assert not all(out.table(table).equals(before.table(table)) for table in RESULTS)


def test_those_are_all_the_settings_and_a_step_sees_only_its_own():
    assert {name for step in plan.STEPS for name in step.settings} == {*OTHER, "size", "count"}
    assert {table for step in plan.STEPS for table in step.tables} == {"report", *(table.name for table in PUBLIC)}
    seen = updating._Declared(Settings(out=""), plan.step_named("measure"))
    visible = {each.name for each in fields(Settings) if hasattr(seen, each.name)}
    assert visible == {"orphans", "exclude_authors", "max_age", "nodes"}


def test_a_step_that_a_release_changes_or_adds_is_due(made, monkeypatch):
    dumps, out = made[0], copy.deepcopy(made[1])
    store = Store(out)
    del store.state.steps["likelihood"]
    store.commit()
    assert out.do(status.status)["out_of_date"] == ["fit"]
    monkeypatch.setattr(plan, "STEPS", [replace(s, version=9) if s.name == "measure" else s for s in plan.STEPS])
    assert out.do(status.status)["out_of_date"] == ["measure", "fit"]
    held = out.do(history.forget, dumps / "RS_2017-03.zst").held
    assert held["out_of_date"] == [] and held["stages"]["likelihood"]["settings"]["min_cascades"] == 30
    assert held["stages"]["measure"]["threads_measured"] >= held["cascades"]


@pytest.mark.slow(spark=False)
def test_the_report_follows_every_table_and_the_inputs(made, tmp_path):
    out, settings = copy.deepcopy(made[1]), SMALL | {"no_report": False}
    pages = set()
    for command, more in ((None, {}), (commands.sweep, {"count": 2}), (None, {"seed": 5}), (None, {"orphans": "drop"})):
        if command:
            out.do(command, gamma=(0.0, 1.0), **more)
        else:
            settings |= more
        out.do(commands.run, made[0], **settings)
        pages.add(out.files["report/index.html"])
    (tmp_path / "cut").write_text('{"id')
    out.do(commands.run, made[0], tmp_path / "cut", on_damage="skip", **settings)
    assert len(pages) == 4 and b"A damaged file was skipped" in out.files["report/index.html"]


def test_a_run_with_nothing_new_and_status_load_neither_spark_nor_numba(study):
    code = (
        "import sys, contextlib; from cascade_udfs.cli import main\n"
        "for words in (sys.argv[1:], ['status', '--check', *sys.argv[3:5]]):\n"
        "    with contextlib.suppress(SystemExit): main(words)\n"
        "print(sorted({'pyspark', 'numba', 'matplotlib'} & sys.modules.keys()))"
    )
    said = subprocess.check_output(
        [sys.executable, "-c", code, "run", study.dumps, "--out", study.out, *SMALL_GRID], text=True
    )
    assert "Nothing new" in said and "every file is there" in said and said.endswith("[]\n")


def month_of(number):
    """Five threads, and a late reply to the first thread of all."""
    links = [f"t3_{b36(1000 + 5 * number + place)}" for place in range(5)]
    return [
        comment(b36(10**6 + 9 * number + n), link, link, JANUARY + number * MONTH)
        for n, link in enumerate([*links, "t3_rs"])
    ]


def test_after_120_runs_a_run_opens_about_as_many_files_as_after_12(tmp_path):
    out, opened = MemoryFolder(), []
    for number in range(120):
        (tmp_path / f"{number:03}").write_bytes(json_lines(month_of(number)))
        out.opened.clear()
        out.do(commands.run, tmp_path, no_fit=True, no_report=True)
        opened.append(len(set(out.opened)))
    assert np.mean(opened[-12:]) <= 1.25 * np.mean(opened[6:18]) and max(opened) <= max(opened[:24]) + 5
    assert_same(out.table("cascades"), oracle.cascades([row for number in range(120) for row in month_of(number)]))


def test_small_files_share_pieces_and_a_commit_does_not_grow_with_the_inputs_held(tmp_path):
    written = []
    for count in (150, 1200):
        (folder := tmp_path / str(count)).mkdir()
        for number in range(count):
            (folder / str(number)).write_bytes(json_lines(month_of(number)[:1]))
        (out := MemoryFolder()).do(commands.ingest, folder)
        assert len(Store(out).pieces) <= 2
        before = dict(out.files)
        (folder / "new").write_bytes(json_lines([comment("a")]))
        out.do(commands.ingest, folder)
        written.append(
            sum(len(content) for path, content in out.files.items() if path not in before and "/state/" not in path)
        )
    assert written[1] < 1.1 * written[0]


def test_pieces_that_all_overlap_are_merged_until_few_do(tmp_path, monkeypatch):
    shrink(monkeypatch)
    monkeypatch.setattr(merging, "_MOST_MERGED", 5)
    rows = [[comment(b36(99 + n), *[f"t3_{b36(n % 97 * 31 + 50)}"] * 2) for n in range(f, 3000, 30)] for f in range(30)]
    for number, part in enumerate(rows):
        (tmp_path / str(number)).write_bytes(json_lines(part))
    (out := MemoryFolder()).do(commands.run, tmp_path, no_fit=True, no_report=True)
    pieces = list(Store(out).pieces.values())
    assert max(sum(p.low <= thread <= p.high for p in pieces) for thread in range(3100)) <= merging.MOST_OVERLAPPING
    assert_same(out.table("cascades"), oracle.cascades([row for part in rows for row in part]))


def test_two_late_replies_cost_what_they_touch(tmp_path, monkeypatch):
    shrink(monkeypatch)
    monkeypatch.setattr(merging, "MOST_SMALL", 99)
    rows = [comment(b36(99 + n), *[f"t3_{b36(1000 + n // 2)}"] * 2, JANUARY + n * MONTH // 500) for n in range(1500)]
    late = [comment(f"z{n}", *[row["link_id"]] * 2, JANUARY + 4 * MONTH) for n, row in enumerate(rows[::1499])]
    out = MemoryFolder()
    for parts in ({f"{n:04}": rows[n : n + 50] for n in range(0, 1500, 50)}, {"late": late}):
        for name, part in parts.items():
            (tmp_path / name).write_bytes(json_lines(part))
        out.do(commands.ingest, tmp_path)
        before, out.opened = set(out.walk("cascades")), []
        outcome = out.do(commands.measure)
    assert outcome.held["stages"]["measure"]["threads_measured"] == 2
    assert len(before) > 30 and len(before - set(out.walk("cascades"))) == 2
    assert len({path for path in out.opened if "/replies/" in path}) <= 3 < len(Store(out).pieces) / 8
    assert_same(out.table("cascades"), oracle.cascades([*rows, *late]))


def test_a_giant_thread_is_refused_before_any_task_gathers_it(tmp_path, monkeypatch):
    monkeypatch.setattr("cascade_udfs.trees.batches.MAX_THREAD_ROWS", 200)
    monkeypatch.setattr("cascade_udfs.upkeep.measure.pipeline.update_ranges", None)
    (tmp_path / "RC").write_bytes(json_lines([comment(b36(n)) for n in range(400)]))
    with pytest.raises(CascadesError, match="t3_p has more rows than the limit"):
        MemoryFolder().do(commands.run, tmp_path)


def test_rows_that_go_astray_are_noticed_by_measure_too(made, monkeypatch):
    monkeypatch.setattr("cascade_udfs.store.losses.shortfalls", lambda store: {})
    store = Store(out := copy.deepcopy(made[1]))
    del store.pieces[next(iter(store.pieces))]
    store.commit()
    with pytest.raises(CascadesError, match=r"should hold [\d,]+ rows and [\d,]+ were found"):
        out.do(commands.measure, orphans="drop")


@pytest.mark.parametrize(
    ("bad", "limit", "fate"), [(0, 0, "read"), (30, 30, "read"), (30, 29, "skipped"), (30, 0.02, "skipped")]
)
def test_a_parquet_file_in_parts_is_read_as_it_is_whole(tmp_path, monkeypatch, bad, limit, fate):
    rows = pd.DataFrame(
        [comment(None if n % 33 == 7 and n // 33 < bad else b36(n), *[f"t3_{n % 70}"] * 2) for n in range(1000)]
    )
    rows.to_parquet(tmp_path / "RC", row_group_size=90)
    (tmp_path / "more").write_bytes(json_lines([comment("a")]))
    whole, parts = MemoryFolder(), MemoryFolder()
    held = whole.do(commands.run, tmp_path, max_bad_rows=limit, on_damage="skip", **SMALL).held
    monkeypatch.setattr("cascade_udfs.upkeep.ingest.udfs.SMALL_BYTES", 2000)
    in_parts = parts.do(commands.run, tmp_path, cores=4, max_bad_rows=limit, on_damage="skip", **SMALL).held
    assert [each["status"] for each in in_parts["inputs"] if each["file"].endswith("RC")] == [fate]
    assert (held["rows"], held["months"]) == (in_parts["rows"], in_parts["months"])
    assert all(whole.table(name).equals(parts.table(name)) for name in ("cascades", "rejects"))
    assert len(Store(parts).pieces) == (5 if fate == "read" else 1)
    assert [each.checksum for each in sorted(Store(whole).inputs.values(), key=repr)] == [
        each.checksum for each in sorted(Store(parts).inputs.values(), key=repr)
    ]
