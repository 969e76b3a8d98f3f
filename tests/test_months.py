"""The same command, again and again, as inputs come, change and go."""

import json
import os
import random
import shutil

import pandas as pd
import pytest

from cascade_udfs.upkeep.ingest import udfs as reading
from tests import oracle
from tests.archives import assert_same, by_file, comment, record, snapshot, table, untidy_rows, write, write_months
from tests.conftest import SMALL_GRID, refused, succeed
from tests.test_job import MADE_BY_A_RUN

pytestmark = pytest.mark.usefixtures("spark")


def update(inputs, out, *options):
    said = succeed("ingest", inputs, "--out", out, *options)
    succeed("measure", "--out", out)
    return said


def assert_holds(out, rows):
    assert_same(table(out, "cascades"), oracle.cascades(rows))
    counts = record(out)["rows"]
    assert (counts["read"], counts["duplicates"]) == (len(rows), len(rows) - len(set(map(json.dumps, rows))))


@pytest.mark.parametrize("seed", [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 4))])
def test_any_order_of_arrival_gives_the_tables_of_one_run(tmp_path, seed):
    rng, out = random.Random(seed), tmp_path / "out"
    files = by_file(untidy_rows(seed, threads=120))
    files["again"] = rng.sample(files["RC_2017-02.zst"], 40)
    first = rng.choice([name for name in files if name.startswith("RC")])
    others = rng.sample(sorted(files.keys() - {first}), len(files) - 1)
    held = {}
    for names in ([first], others[:1], others[1:3], others[3:]):
        for name in names:
            write(tmp_path / "in" / name, held.setdefault(name, files[name]))
        update(tmp_path / "in", out)
        assert_holds(out, [row for rows in held.values() for row in rows])
        shutil.rmtree(tmp_path / "in")

    held[first] = rng.sample(held[first], 50)  # Released again, with fewer rows.
    assert "replaces its earlier version" in update(write(tmp_path / "in" / first, held[first]), out).err
    assert_holds(out, [row for rows in held.values() for row in rows])
    succeed("forget", tmp_path / "in" / others[0], "--out", out)
    del held[others[0]]
    assert_holds(out, [row for rows in held.values() for row in rows])


def test_a_late_month_gives_every_table_of_one_run_and_grows_no_tree(study, tmp_path):
    out = shutil.copytree(study.out, tmp_path / "out")
    succeed("forget", study.dumps / "RC_2017-02.zst", "--out", out)
    status = json.loads(succeed("status", "--out", out, "--json").out)
    assert status["gaps"] == ["2017-02"] and status["out_of_date"] == [] and status["orphan_share"] > 0.02
    assert table(out, "summary").cascades[0] == len(table(out, "cascades")) < len(table(study.out, "cascades"))
    assert "no comments from 2017-02" in succeed("ingest", study.dumps / "RC_2017-01.zst", "--out", out).err

    succeed("vacuum", "--out", out)
    succeed("run", study.dumps, "--out", out, "--no-report", *SMALL_GRID)
    for each in MADE_BY_A_RUN:
        assert_same(table(out, each.name), table(study.out, each.name))
    stages = record(out)["stages"]
    assert (stages["ingest"]["files_read"], stages["fit"]["laws_grown"]) == (1, 0)
    assert stages["measure"]["threads_measured"] == len(
        {row["link_id"] for row in by_file(study.rows)["RC_2017-02.zst"]}
    )


def test_moved_touched_and_deleted_files_are_not_read_again(tmp_path, monkeypatch):
    rows, out = untidy_rows(5, threads=40, months=1), tmp_path / "in" / "out"
    write_months(tmp_path / "in" / "a", rows)
    update(tmp_path / "in", out)
    before = snapshot(out / "cascades")
    with monkeypatch.context() as patch:
        patch.setattr("cascade_udfs.upkeep.ingest.pipeline.read_files", None)
        (tmp_path / "in" / "a").rename(tmp_path / "in" / "b")
        os.utime(tmp_path / "in/b/RC_2017-01.zst", (0, 0))
        update(tmp_path / "in", out)
        shutil.rmtree(tmp_path / "in" / "b")
        for given in ("in", "in/b/RC_*", "in/b/RS_2017-01.zst"):
            assert "Nothing new" in update(tmp_path / given, out).out
    assert snapshot(out / "cascades") == before
    assert "no such file" in refused("ingest", tmp_path / "in/c", "--out", out, status=2)
    assert "holds no input" in refused("forget", tmp_path / "in/a", "--out", out, status=2)
    succeed("forget", tmp_path / "in/b", "--out", out)
    assert table(out, "cascades").empty and "virality" in table(out, "cascades")


def test_damage_fails_at_once_and_can_be_skipped_or_salvaged(tmp_path):
    good, more, out = [comment(f"a{n}") for n in range(300)], [comment(f"b{n}") for n in range(9)], tmp_path / "out"
    write(tmp_path / "in/good", [*good, comment(None)])
    assert "1 rejected" in update(tmp_path / "in", out).out
    assert table(out, "rejects").values.tolist() == [[str(tmp_path / "in/good"), 301, "no id"]]
    before = snapshot(out / "cascades")
    (tmp_path / "in/cut").write_text("".join(json.dumps(row) + "\n" for row in more) + '{"id": "b')
    assert "in/cut: cut short" in refused("run", tmp_path / "in", "--out", out)
    assert snapshot(out / "cascades") == before and "run: failed" in succeed("status", "--out", out).out

    for policy, status, size in (("skip", "skipped", 301), ("salvage", "salvaged", 310)):
        assert f"Damaged and {status}" in update(tmp_path / "in", out, "--on-damage", policy).out
        assert table(out, "cascades")["size"].tolist() == [size]
        assert [each["status"] for each in record(out)["inputs"] if each["damage"]] == [status]
    (tmp_path / "in/good").write_text(json.dumps(good[0]) + '\n{"id')
    assert "earlier version is still counted" in update(tmp_path / "in", out, "--on-damage", "salvage").err
    assert table(out, "cascades")["size"].tolist() == [310]


def test_the_first_run_fixes_what_is_stored(tmp_path):
    rows, out = [row for row in untidy_rows(6, threads=60, months=1) if row["subreddit"]], tmp_path / "out"
    update(write(tmp_path / "RC", rows), out, "--subreddits", "Science")
    kept = [row for row in rows if row["subreddit"].lower() == "science"]
    assert_same(table(out, "cascades"), oracle.cascades(kept))
    assert record(out)["rows"]["filtered_out"] == len(rows) - len(kept)
    assert "never stored askreddit" in refused("summarize", "--out", out, "--subreddits", "askreddit", status=2)
    assert "cannot mix" in refused("ingest", tmp_path / "RC", "--out", out, "--ids", "opaque", status=2)


def test_opaque_ids_with_no_times_and_no_subreddits(tmp_path):
    for name, text in (("a", "T-1,x,T-1\nT-1,z,y\n=U,x,\n"), ("b", "T-1,y,x\n")):
        (tmp_path / name).write_text(f"thread_id,id,parent\n{text}")
        update(tmp_path / name, tmp_path / "out", "--ids", "opaque")
    said = succeed("run", tmp_path / "b", "--out", tmp_path / "out")
    assert table(tmp_path / "out", "cascades")[["link_id", "virality", "month"]].values.tolist() == [
        ["=U", 1.0, "unknown"],
        ["T-1", 4.5, "unknown"],
    ]
    assert "Nothing was fitted" in said.out and list(table(tmp_path / "out", "fits").columns)[:2] == [
        "subreddit",
        "model",
    ]
    assert table(tmp_path / "out", "summary").subreddit.tolist() == ["*"]
    assert "4.5" in succeed("show", "T-1", "--out", tmp_path / "out").out


def test_posts_alone_are_kept_and_refused(tmp_path):
    posts = write(tmp_path / "RS", [{"id": "p", "title": "t", "created_utc": 10**9, "subreddit": "s"}])
    assert "only posts" in refused("run", posts, "--out", tmp_path / "out")
    update(write(tmp_path / "RC", [comment("a")]), tmp_path / "out")
    assert table(tmp_path / "out", "cascades")[["subreddit", "month"]].values.tolist() == [["s", "2001-09"]]


def test_a_retried_task_doubles_no_row_and_no_count(tmp_path, monkeypatch):
    def failing_once(*arguments):
        from pyspark import TaskContext

        from cascade_udfs.upkeep.ingest.udfs import read_shares

        read = read_shares(*arguments)
        if TaskContext.get().attemptNumber() == 0:
            (tmp_path / "failed").touch()
            raise RuntimeError("an executor's bad day")
        return read

    failing_once.__module__ = "__main__"  # Sent to the workers by value.
    monkeypatch.setattr(reading, "read_shares", failing_once)
    rows = untidy_rows(7, threads=40, months=1)
    write_months(tmp_path / "in", rows)
    update(tmp_path / "in", tmp_path / "out", "--readers", 1)
    assert (tmp_path / "failed").exists() and len(list(tmp_path.glob("out/_cascades_store/replies/*"))) == 1
    assert_holds(tmp_path / "out", rows)


def test_rows_lost_from_the_store_are_noticed(study, tmp_path):
    out = shutil.copytree(study.out, tmp_path / "out")
    next((out / "_cascades_store/replies").rglob("*.parquet")).unlink()
    assert "have been lost" in refused("measure", "--out", out, "--orphans", "drop")
    assert_same(table(out, "cascades"), table(study.out, "cascades"))


def test_reddits_largest_thread_among_small_ones(tmp_path):
    size = 500_000
    rows = pd.DataFrame({"link_id": 1, "id": range(2, size + 2), "parent_id": range(1, size + 1)})
    small = pd.DataFrame({"link_id": range(2, 3000), "id": 1, "parent_id": range(2, 3000)})
    pd.concat([rows, small]).sample(frac=1, random_state=0).to_parquet(tmp_path / "in")
    update(tmp_path / "in", tmp_path / "out")
    assert sorted(table(tmp_path / "out", "cascades").virality) == [1] * 2998 + [size * (size + 3) / 4]
