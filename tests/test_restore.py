"""Rows that leave the tables are counted in a warning, and the command that it gives brings them back."""

import json
import os
import re
import shlex
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

import cascade_udfs as cu
from tests import oracle
from tests.archives import JANUARY, MONTH, assert_same, comment, json_lines, record, table, write
from tests.conftest import refused, succeed

pytestmark = pytest.mark.usefixtures("no_jvm")


def rows(first, last, time=JANUARY):
    """Some comments, in chains of two."""
    made = []
    for number in range(first, last):
        link = f"t3_{number // 2}"
        made.append(comment(f"c{number}", f"t1_c{number - 1}" if number % 2 else link, link, time + number))
    return made


JAN, FEB = rows(0, 100), rows(100, 140, JANUARY + 2 * MONTH)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my out"


def run(inputs, out, *options):
    return succeed("run", inputs, "--out", out, "--no-fit", "--no-report", *options)


def assert_holds(out, wanted):
    assert_same(table(out, "cascades"), oracle.cascades(wanted))


def losses(said):
    return re.findall(r"^warning: .* took out (.*?) of (.*?)\. `", said.err, re.MULTILINE)


def follow_the_advice(said):
    (command,) = re.findall(r"`cascades (restore .*?)`", said.err)
    return succeed(*shlex.split(command))


def test_forget_then_undo_then_restore_gives_both_months(tmp_path, out):
    run(january := write(tmp_path / "jan", JAN), out)
    assert losses(succeed("forget", january, "--out", out)) == [("100 comments", str(january))]
    run(february := write(tmp_path / "feb", FEB), out)
    january.unlink()
    february.unlink()
    assert losses(succeed("undo", "--out", out)) == [("40 comments", str(february))]
    for command in ("status", "restore"):
        assert f"{february}#1 (40 comments" in succeed(command, "--out", out).out
    emptied = shutil.copytree(out, tmp_path / "emptied")
    assert f"Deleted for good: {february}#1 (40 comments" in succeed("vacuum", "--out", emptied).out
    assert "keeps no input" in refused("restore", february, "--out", emptied, status=2)

    assert f"Brought back {february}\n" in succeed("restore", february, "--out", out).out
    assert_holds(out, JAN + FEB)
    assert "Nothing can be restored" in succeed("restore", "--out", out).out
    assert "already" in refused("restore", february, "--out", out, status=2)


@pytest.mark.parametrize("later", [rows(40, 140), [*FEB, JAN[0]]], ids=["the same month", "one late comment"])
def test_what_was_read_under_a_name_of_its_own_stays(tmp_path, out, later):
    shutil.copy(write(tmp_path / "in/scrape-1", JAN), tmp_path / "in/latest")
    run(tmp_path / "in", out)
    (tmp_path / "in/scrape-1").unlink()
    write(tmp_path / "in/latest", later)
    assert not losses(run(tmp_path / "in", out))
    assert_holds(out, JAN + later)


def test_a_rolling_export_warns_and_both_versions_can_be_held(tmp_path, out):
    post = {"id": "0", "title": "t", "created_utc": JANUARY, "subreddit": "science"}
    run(export := write(tmp_path / "export", [post, *JAN, JAN[0]]), out)
    said = run(write(export, rows(40, 140)), out)
    assert losses(said) == [("40 comments and 1 post", str(export))] and "--on-change add" in said.err
    follow_the_advice(said)
    assert "Nothing new" in run(export, out).out
    assert_holds(out, [post, *rows(0, 140)])
    assert losses(succeed("forget", f"{export}#0", "--out", out)) == [("40 comments and 1 post", str(export))]


def test_undo_and_restore_of_one_name_outlast_the_next_run(tmp_path, out):
    run(latest := write(tmp_path / "latest", JAN), out)
    run(write(latest, FEB), out)
    follow_the_advice(succeed("undo", "--out", out))
    assert not losses(run(latest, out))
    assert_holds(out, JAN + FEB)


def test_a_plain_name_restores_the_version_that_left_last(tmp_path, out):
    for first in (0, 10, 20):
        run(export := write(tmp_path / "export", rows(first, first + 10)), out)
    assert "1 other version" in succeed("restore", export, "--out", out).err
    assert_holds(out, rows(10, 30))


def test_on_change_add_by_option_file_and_keyword(tmp_path, out):
    config = tmp_path / "study.toml"
    config.write_text('on-change = "add"\ninputs = ["elsewhere"]')
    run(export := write(tmp_path / "export", rows(0, 10)), out)
    assert "warning" not in run(write(export, rows(4, 14)), out, "--on-change", "add").err
    run(write(export, rows(8, 18)), out, "--config", config)
    cu.run(write(export, rows(12, 22)), out, on_change="add", no_fit=True, no_report=True)
    assert_holds(out, rows(0, 22))
    assert "Nothing can be restored" in succeed("restore", "--out", out, "--config", config).out
    with pytest.warns(cu.CascadesWarning, match='took out 3 comments .* on_change="add"'):
        cu.run(write(export, rows(12, 19)), out, no_fit=True, no_report=True)
    succeed("forget", export, "--out", out)
    assert table(out, "cascades").empty


def test_two_tables_of_one_file_are_both_held_and_each_is_replaced_by_its_own(tmp_path, out):
    def save(december, january):
        with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
            archive.writestr("dec.json", json_lines(december))
            archive.writestr("jan.json", json_lines(january))
        return tmp_path / "book.zip"

    book = save(rows(0, 10), rows(20, 30))
    for sheet in ("dec.json", "jan.json"):
        assert not losses(run(book, out, "--table", sheet))
    assert_holds(out, rows(0, 10) + rows(20, 30))
    assert "Nothing new" in run(book, out, "--table", "dec.json").out
    save(rows(2, 14), rows(20, 30))
    assert losses(run(book, out, "--table", "dec.json")) == [("2 comments", str(book))]
    assert_holds(out, rows(2, 14) + rows(20, 30))
    assert not losses(run(book, out, "--table", "*")) and record(out)["rows"]["read"] == 22
    assert losses(run(book, out, "--table", "jan.json")) == [("12 comments", str(book))]


def test_what_a_failed_run_took_out_is_reported_before_the_tables_lose_it(tmp_path, out):
    run(export := write(tmp_path / "in/export", JAN), out)
    write(export, JAN[10:])
    (tmp_path / "in/z").write_text("{")
    refused("run", tmp_path / "in", "--out", out, "--readers", 1)
    assert "up to 100 comments" in succeed("vacuum", "--out", shutil.copytree(out, tmp_path / "copy")).err
    assert losses(succeed("measure", "--out", out)) == [("10 comments", str(export))]
    assert not losses(run(export, out))


def test_many_inputs_are_summed_up(tmp_path, out):
    for number in range(25):
        write(tmp_path / f"in/{number}", rows(2 * number, 2 * number + 4))
    run(tmp_path / "in", out)
    said = succeed("forget", tmp_path / "in", "--out", out)
    assert len(losses(said)) == 20 and "in all, 52 comments of 25 inputs" in said.err
    succeed("restore", tmp_path / "in", "--out", out)
    assert_holds(out, rows(0, 52))


def test_rows_of_other_ids_are_not_mixed_in(tmp_path, out):
    run(january := write(tmp_path / "jan", JAN), out)
    succeed("forget", january, "--out", out)
    run(february := write(tmp_path / "feb", FEB), out, "--ids", "opaque")
    assert "cannot mix" in refused("restore", january, "--out", out)
    succeed("forget", february, "--out", out)
    succeed("restore", january, "--out", out)
    assert_holds(out, JAN)


def test_what_release_1_1_kept_can_be_restored(tmp_path):
    out = shutil.copytree(Path(__file__).parent / "formats/v2-undo", tmp_path / "out")
    before = json.loads(succeed("status", "--out", out, "--json").out)
    kept = before["kept"][0]
    succeed("restore", kept["name"], "--out", out)
    assert record(out)["rows"]["read"] == before["rows"]["read"] + kept["comments"] + kept["posts"]


@pytest.mark.parametrize("policy", ["skip", "salvage"])
@pytest.mark.parametrize("is_large", [False, True])
def test_a_damaged_dump_that_is_downloaded_again_is_read(tmp_path, out, monkeypatch, policy, is_large):
    if is_large:  # Its samples then miss the damage.
        for module in (
            "readers.sources.files",
            "readers.formats.source",
            "upkeep.ingest.changes",
            "upkeep.ingest.naming",
        ):
            monkeypatch.setattr(f"cascade_udfs.{module}.WHOLE_DIGEST_BYTES", 100)
        monkeypatch.setattr("cascade_udfs.readers.sources.files._SAMPLE_BYTES", 1)
        monkeypatch.setattr("cascade_udfs.readers.sources.files._SAMPLES", 1)

    def download(content):
        (tmp_path / "in/jan").write_bytes(content)
        os.utime(tmp_path / "in/jan", (1, 1))
        return run(tmp_path / "in", out, "--on-damage", policy)

    write(tmp_path / "in/feb", FEB)
    whole = json_lines(JAN)
    assert "Damaged" in download(whole[:3000] + bytes(5000) + whole[8000:]).out
    assert "Nothing new" in run(tmp_path / "in", out, "--on-damage", policy).out
    assert "Damaged" not in download(whole).out
    assert_holds(out, JAN + FEB)


def test_a_file_stays_as_it_was_read_and_the_run_says_so(tmp_path, out):
    run(file := write(tmp_path / "RC", [comment("a", other="x")]), out, "--columns", "subreddit=other")
    assert "an option that is now left out" in run(file, out).err
    assert table(out, "cascades").subreddit.tolist() == ["x"]


def test_a_recompressed_dump_counts_once_in_months(tmp_path, out):
    run(packed := write(tmp_path / "RC.zst", JAN), out)
    (plain := tmp_path / "RC.json").write_bytes(json_lines(JAN))
    run(plain, out)
    assert record(out)["months"] == {"2017-01": 100}
    assert not losses(succeed("forget", packed, "--out", out)) and record(out)["months"] == {"2017-01": 100}
    succeed("forget", plain, "--out", out)
    assert record(out)["months"] == {}


@pytest.mark.parametrize("status", [0, 1])
def test_the_monthly_script_passes_a_warning_on_however_the_run_ends(tmp_path, status):
    command = tmp_path / "cascades"
    command.write_text(f"#!/bin/sh\necho 'warning: took out 4 comments' >&2\nseq 9\nexit {status}\n")
    command.chmod(0o755)
    words = [Path(__file__).parent.parent / "scripts/monthly", "in", tmp_path / "out"]
    ended = subprocess.run(words, env={**os.environ, "CASCADES": str(command)}, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("warning: took out 4 comments")) == (status, 1)
