"""Ordinary slips with inputs. None loses a row, and none counts one twice."""

import json
import os
import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
import zstandard

from cascade_udfs.store import holdings
from tests import oracle
from tests.archives import (
    JANUARY,
    MONTH,
    assert_same,
    by_file,
    comment,
    json_lines,
    record,
    snapshot,
    table,
    untidy_rows,
    write,
    write_months,
)
from tests.conftest import refused, succeed

pytestmark = pytest.mark.usefixtures("no_jvm")

ROWS = untidy_rows(11, threads=60)
FILES = by_file(ROWS)
QUICK = ("--no-fit", "--no-report")


@pytest.fixture
def out(no_jvm, tmp_path):
    write_months(tmp_path / "dumps", ROWS)
    succeed("run", tmp_path / "dumps", "--out", tmp_path / "out", *QUICK)
    return tmp_path / "out"


def run(inputs, out, *options):
    return succeed("run", *(inputs if isinstance(inputs, list) else [inputs]), "--out", out, *QUICK, *options)


def status(out):
    return json.loads(succeed("status", "--out", out, "--json").out)


def assert_holds(out, rows):
    assert_same(table(out, "cascades"), oracle.cascades(rows))
    assert record(out)["rows"]["read"] == len(rows) and table(out, "summary").cascades[0] == len(table(out, "cascades"))


def with_january(rows):
    return [row for name, part in (FILES | {"RC_2017-01.zst": rows}).items() for row in part]


@pytest.mark.parametrize(
    "way", ["each file", "glob", "glob within", "table", "store", "link to a file", "link to a folder", "OUT"]
)
@pytest.mark.parametrize("whose", ["own", "another"])
def test_the_files_of_an_out_are_never_inputs(out, tmp_path, way, whose):
    source = out if whose == "own" else shutil.copytree(out, tmp_path / "another")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/file").symlink_to(next(source.glob("cascades/*/*.parquet")))
    (tmp_path / "folder").symlink_to(source / "_cascades_store/replies")
    named = {
        "each file": [*source.rglob("*.parquet"), source / "run.json"],
        "glob": [tmp_path / "*/**/*.parquet"],
        "glob within": [source / "cascades/*/*.parquet"],
        "table": [source / "cascades"],
        "store": [source / "_cascades_store"],
        "link to a file": [tmp_path / "links"],
        "link to a folder": [tmp_path / "folder"],
        "OUT": [source],
    }[way]
    said = run([tmp_path / "dumps", *named], out, "--on-damage", "skip")
    assert said.err.count("warning:") == said.err.count("passed over the files of") == 1 and "Nothing new" in said.out


def test_an_out_among_its_dumps_is_passed_over_in_silence_and_a_users_file_in_it_is_read(out, tmp_path):
    assert run(tmp_path, out).err == ""
    run(write(out / "mine/late", late := [comment("zz")]), out)
    assert_holds(out, [*ROWS, *late])


def test_a_copy_is_held_once_and_a_new_release_replaces_it_under_either_name(out, tmp_path):
    copy = shutil.copytree(tmp_path / "dumps", tmp_path / "copy", copy_function=shutil.copyfile)
    before = snapshot(out / "_cascades_store/replies")
    assert "same content as" in run(copy, out).err and record(out)["stages"]["ingest"]["files_read"] == 0
    assert snapshot(out / "_cascades_store/replies") == before
    assert [len(each["names"]) for each in record(out)["inputs"]] == [2] * len(FILES)

    fewer = FILES["RC_2017-01.zst"][5:]
    write(copy / "RC_2017-01.zst", fewer)
    assert f"because {tmp_path}/dumps/RC_2017-01.zst is a copy of it" in run(copy, out).err
    assert_holds(out, [*ROWS, *fewer])
    write(tmp_path / "dumps/RC_2017-01.zst", fewer)
    said = run(tmp_path / "dumps", out)
    assert "replaces its earlier version" in said.err and said.err.count("warning") == 1
    assert "took out 5 comments" in said.err
    assert_holds(out, with_january(fewer))

    shutil.rmtree(tmp_path / "dumps")
    write(copy / "RC_2017-01.zst", fewer[5:])
    assert "replaces its earlier version" in run(copy, out).err
    assert_holds(out, with_january(fewer[5:]))


def test_a_name_whose_file_has_other_bytes_of_the_same_size_holds_nothing(tmp_path):
    files, out = [tmp_path / name for name in ("one", "other")], tmp_path / "out"
    for time, own in enumerate("ab"):
        for file in files:
            file.write_bytes(json_lines([comment(own)]))
            os.utime(file, (time, time))
        run(files[time:], out)
    assert_holds(out, [comment("b")])


def test_two_copies_in_one_run_are_stored_once(out, tmp_path):
    copy = shutil.copytree(tmp_path / "dumps", tmp_path / "copy")
    run([tmp_path / "dumps", copy], tmp_path / "both")
    assert_holds(tmp_path / "both", ROWS)
    assert pd.read_parquet(tmp_path / "both/_cascades_store/replies").rows.sum() == len(ROWS)
    assert "still held as" in succeed("forget", copy, "--out", tmp_path / "both").err
    assert_holds(tmp_path / "both", ROWS)
    assert status(tmp_path / "both")["undo"] == []


@pytest.mark.parametrize("form", ["json", "parquet"])
def test_a_large_file_is_known_by_all_of_its_content(tmp_path, monkeypatch, form):
    for module in ("readers.sources.files", "readers.formats.source", "upkeep.ingest.changes", "upkeep.ingest.naming"):
        monkeypatch.setattr(f"cascade_udfs.{module}.WHOLE_DIGEST_BYTES", 100)
    monkeypatch.setattr("cascade_udfs.readers.sources.files._SAMPLE_BYTES", 1)
    monkeypatch.setattr("cascade_udfs.readers.sources.files._SAMPLES", 1)

    def saved(name, last, time):
        rows = [comment("a"), comment("c", "t1_a"), comment("d", f"t1_{last}"), comment("z", "t1_c")]
        if form == "json":
            (tmp_path / name).write_bytes(json_lines(rows))
        else:
            pd.DataFrame(rows).to_parquet(
                tmp_path / name, compression=None, use_dictionary=False, write_statistics=False
            )
        os.utime(tmp_path / name, (time, time))
        run(tmp_path / name, tmp_path / "out")
        held = record(tmp_path / "out")
        return held["rows"]["read"], held["stages"]["ingest"]["files_read"]

    assert saved("first", "a", time=1) == (4, 1)
    assert saved("same time", "a", time=1) == (4, 0)
    assert saved("copy", "a", time=2) == (4, int(form == "parquet"))
    assert saved("differs between the samples", "c", time=3) == (8, 1)


def test_forgetting_everything_says_what_went_and_can_be_undone_without_the_dumps(out, tmp_path):
    shutil.rmtree(tmp_path / "dumps")
    said = succeed("forget", "/", "--out", out).out
    assert said.count("Forgot ") == len(FILES) and "`cascades undo` brings" in said and table(out, "cascades").empty
    shown = succeed("status", "--out", out).out
    assert "brings back 6 inputs" in shown and "which `cascades vacuum` deletes" in shown
    assert status(out)["undo_bytes"] == sum(path.stat().st_size for path in out.glob("_cascades_store/replies/*"))
    assert succeed("undo", "--out", out).out.count("Brought back") == len(FILES)
    assert_holds(out, ROWS)
    assert "nothing to undo" in refused("undo", "--out", out)


def test_after_forgetting_everything_other_ids_can_be_read_and_that_undone(out, tmp_path):
    succeed("forget", "/", "--out", out)
    run(tmp_path / "dumps/RC_2017-01.zst", out, "--ids", "opaque")
    assert record(out)["stages"]["ingest"]["files_read"] == 1 and record(out)["ids"] == "opaque"
    succeed("undo", "--out", out)
    assert_holds(out, ROWS)


def test_a_file_that_was_forgotten_for_being_read_wrongly_is_read_afresh(tmp_path):
    file, out = write(tmp_path / "RC", [comment("a", other="x")]), tmp_path / "out"
    run(file, out, "--columns", "subreddit=other")
    succeed("forget", file, "--out", out)
    run(file, out)
    assert table(out, "cascades").subreddit.tolist() == ["science"]
    run(shutil.copy(file, tmp_path / "copy"), out, "--columns", "subreddit=other")
    assert table(out, "cascades").subreddit.tolist() == ["x"] and record(out)["rows"]["read"] == 1


@pytest.mark.parametrize(("later", "why"), [(2 * MONTH, "no month"), (0, "few rows")])
def test_each_month_saved_as_latest(tmp_path, later, why):
    first, second = (
        [comment(f"{letter}{n}", time=JANUARY + shift) for n in range(900)]
        for letter, shift in (("a", 0), ("b", later))
    )
    latest, out = tmp_path / "in/latest.zst", tmp_path / "out"
    run(write(latest, first), out)
    said = run(write(latest, second), out).err
    assert f"shares {why} with the version that it replaces" in said and "`cascades undo`" in said
    assert_holds(out, second)
    succeed("undo", "--out", out)
    assert_holds(out, first)
    run(latest.rename(tmp_path / "in/second.zst"), out)
    assert_holds(out, [*first, *second])
    assert record(out)["stages"]["ingest"]["files_read"] == 0


def test_a_month_that_had_its_own_name_stays_when_an_alias_moves_on(tmp_path):
    months = [[comment(f"m{n}", time=JANUARY + 86_400 + n * MONTH + 86_400)] for n in range(3)]
    for number, rows in enumerate(months):
        shutil.rmtree(tmp_path / "in", ignore_errors=True)
        shutil.copyfile(write(tmp_path / f"in/month-{number}", rows), tmp_path / "in/latest")
        assert "warning" not in run(tmp_path / "in", tmp_path / "out").err
    assert_holds(tmp_path / "out", [row for rows in months for row in rows])


def test_an_empty_folder_is_reported_even_if_out_is_in_it(tmp_path):
    run(write(tmp_path / "disk/RC", [comment("a")]), tmp_path / "out")
    shutil.rmtree(tmp_path / "disk")
    assert "no file was found" in run(tmp_path, tmp_path / "out").err


def test_a_good_file_that_is_put_back_is_no_longer_called_damaged(tmp_path):
    run(file := write(tmp_path / "RC", [comment("a")]), out := tmp_path / "out")
    file.rename(tmp_path / "aside")
    file.write_text("{")
    assert "Damaged and skipped" in run(file, out, "--on-damage", "skip").out
    assert "Damaged" not in run((tmp_path / "aside").replace(file), out).out


def test_a_file_that_only_grows_gives_no_warning(tmp_path):
    for count in (5, 300, 4000):
        rows = [comment("a0"), *(comment(f"a{n}", "t1_a0") for n in range(1, count))]
        assert "warning" not in run(write(tmp_path / "RC", rows), tmp_path / "out").err


def test_undo_also_takes_out_what_came_since_and_redo_brings_that_back(out, tmp_path):
    succeed("forget", tmp_path / "dumps/RC_2017-01.zst", "--out", out)
    run(write(tmp_path / "late", late := [comment("zz")]), out)
    (tmp_path / "late").unlink()
    assert f"Took out {tmp_path}/late" in succeed("undo", "--out", out).out
    assert_holds(out, ROWS)
    succeed("undo", "--out", out, "--redo")
    assert_holds(out, [*with_january([]), *late])


def test_nothing_that_left_expires(out, tmp_path, monkeypatch):
    def on_day(day, *words):
        moment = datetime(2030, 1, 1, tzinfo=UTC) + timedelta(days=day)
        monkeypatch.setattr(holdings, "now", moment.isoformat)
        succeed(*words, "--out", out)
        return len(status(out)["undo"])

    names = [tmp_path / "dumps" / name for name in FILES]
    assert [on_day(day, "forget", name) for day, name in zip((0, 1, 2, 3, 30), names, strict=False)] == [1, 2, 3, 4, 5]
    assert on_day(30.5, "ingest", write(tmp_path / "a", [comment("a")])) == 5
    assert on_day(900, "ingest", write(tmp_path / "b", [comment("b")])) == 5
    assert pd.read_parquet(out / "_cascades_store/replies").rows.sum() == len(ROWS) + 2


def test_what_a_failed_run_added_can_be_brought_back_once_the_next_replaces_it(tmp_path):
    out, rows = tmp_path / "out", {name: [comment(name)] for name in ("a1", "a2", "b1", "b2")}
    run(write(tmp_path / "in/a", rows["a1"]), out)
    write(tmp_path / "in/a", rows["a2"])
    write(tmp_path / "in/b", rows["b1"])
    (tmp_path / "in/z").write_text("{")
    refused("run", tmp_path / "in", "--out", out, "--readers", 1)
    (tmp_path / "in/z").unlink()
    run(write(tmp_path / "in/b", rows["b2"]).parent, out)
    for wanted in (rows["a2"] + rows["b1"], rows["a1"]):
        succeed("undo", "--out", out)
        assert_holds(out, wanted)


def test_a_file_may_be_replaced_many_times_before_it_is_measured(out, tmp_path):
    for count in range(9, 4, -1):
        fewer = FILES["RC_2017-01.zst"][:count]
        succeed("ingest", write(tmp_path / "dumps/RC_2017-01.zst", fewer), "--out", out)
    run(tmp_path / "dumps", out)
    assert_holds(out, with_january(fewer))


@pytest.mark.parametrize("way", ["forget", "replace without measuring"])
def test_vacuum_leaves_no_trace(tmp_path, way):
    out, kept = tmp_path / "out", [comment("a", link=f"t3_{n}", parent=f"t3_{n}") for n in range(100)]
    write(tmp_path / "in/kept", kept)
    write(tmp_path / "in/private-name", [comment("b", "t3_q", "t3_q", subreddit="secret")])
    run(tmp_path / "in", out)
    if way == "forget":
        succeed("forget", tmp_path / "in/private-name", "--out", out)
    else:
        succeed("ingest", write(tmp_path / "in/private-name", kept[:1]), "--out", out)
    assert "Nothing is left to undo" in succeed("vacuum", "--out", out).out
    assert not any("secret" in pd.read_parquet(path).to_csv() for path in out.rglob("*.parquet"))
    if way == "forget":
        assert not any(b"private-name" in zstandard.decompress(path.read_bytes()) for path in out.rglob("*.json.zst"))
    assert status(out)["undo_bytes"] == 0 and "nothing to undo" in refused("undo", "--out", out)
    assert len(table(out, "cascades")) == 100
