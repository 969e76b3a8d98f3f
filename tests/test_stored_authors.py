"""Authors in an OUT: filling them into an earlier release's, ignoring them, and the views that need them."""

import copy
import gzip
import itertools
import json
import os
import shlex
import shutil
from contextlib import suppress

import pandas as pd
import pytest
import zstandard

from cascade_udfs.errors import CascadesError
from cascade_udfs.job import commands, history, restoring, status
from cascade_udfs.store.layout import REPLIES
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store
from tests.archives import JANUARY, MONTH, assert_same, comment, json_lines, snapshot, table
from tests.conftest import refused, succeed
from tests.memory import KINDS, Killed, MemoryFolder
from tests.test_formats import COMMENTS, FILES, FORMATS, POSTS

pytestmark = pytest.mark.usefixtures("no_jvm")

QUICK = {"no_fit": True, "no_report": True}
IGNORING = {"columns": {"author": ""}}
SPEAKERS = ["Annabel", "Bartholomew", "Annabel", "Bartholomew", "Cornelius"]


def chain(month, speakers=SPEAKERS):
    """One thread, in which each comment answers the last."""
    link = f"t3_m{month}"
    rows = []
    parent = link
    for place, speaker in enumerate(speakers):
        rows.append(comment(f"c{month}{place}", parent, link, JANUARY + 86400 * 5 + month * MONTH, author=speaker))
        parent = f"t1_c{month}{place}"
    return rows


def save(path, rows):
    path.parent.mkdir(exist_ok=True)
    content = json_lines(rows)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def read_as_before_authors(out, *paths, **settings):
    """Leave OUT with the records that a release which kept no authors would have made of these files."""
    columns = settings.pop("columns", {})
    out.do(commands.run, *paths, columns={**columns, "author": ""}, **settings, **QUICK)
    out.record_as_before_authors()


def participants(out):
    return out.table("cascades").participants.fillna(0).tolist()


def reasons(out):
    return [each["lacks_authors"] for each in out.do(status.status)["inputs"]]


def files_read(out, *paths, **settings):
    outcome = out.do(commands.run, *paths, **settings, **QUICK)
    assert outcome.warnings == []
    if not outcome.did_work:
        return 0
    return outcome.held["stages"]["ingest"]["files_read"]


def assert_filled(out):
    facts = out.do(status.status)
    assert participants(out) == [3, 3]
    assert facts["authors"] == {"rows": 10, "known": 10, "inputs_without": 0}
    assert (facts["rows"]["read"], sum(facts["months"].values())) == (10, 10)
    assert (facts["undo"], facts["kept"], facts["out_of_date"]) == ([], [], [])
    assert sum(piece.replies for piece in Store(out).pieces.values()) == 10
    assert out.do(status.check) == []


@pytest.fixture
def dumps(tmp_path):
    for month in (0, 1):
        save(tmp_path / f"dumps/RC_2017-0{month + 1}", chain(month))
    return tmp_path / "dumps"


@pytest.fixture
def earlier(dumps):
    out = MemoryFolder()
    read_as_before_authors(out, dumps)
    assert participants(out) == [0, 0] and reasons(out) == ["earlier_release"] * 2
    return out


def in_place(dumps):
    return dumps


def moved(dumps):
    return dumps.rename(dumps.with_name("moved"))


def copied(dumps):
    shutil.copytree(dumps, dumps.with_name("copies"))
    return dumps.parent


def recompressed(dumps):
    for month in (0, 1):
        save(dumps.with_name("small") / f"RC_2017-0{month + 1}.gz", chain(month))
    return dumps.with_name("small")


def recompressed_and_deleted(dumps):
    shutil.rmtree(dumps)
    return recompressed(dumps)


def recompressed_in_place(dumps):
    for path in dumps.iterdir():
        path.write_bytes(gzip.compress(path.read_bytes()))
    return dumps


@pytest.mark.parametrize(
    "arrive", [in_place, moved, copied, recompressed, recompressed_and_deleted, recompressed_in_place]
)
def test_the_same_dumps_fill_the_authors_in_once(earlier, dumps, arrive):
    given = arrive(dumps)
    assert files_read(earlier, given, on_change="add") == 2
    assert_filled(earlier)
    assert files_read(earlier, given) == 0


def test_a_dump_and_its_recompressed_copy_are_each_read_once(earlier, dumps):
    recompressed(dumps)
    assert files_read(earlier, dumps.parent) == 4
    assert files_read(earlier, dumps.parent) == 0
    assert earlier.do(status.status)["authors"] == {"rows": 10, "known": 10, "inputs_without": 0}


def test_a_month_that_was_renamed_to_make_way_for_the_next_is_filled_in(tmp_path):
    out = MemoryFolder()
    latest = save(tmp_path / "latest", chain(0))
    read_as_before_authors(out, tmp_path)
    latest.rename(tmp_path / "month-1")
    save(latest, chain(1))
    os.utime(latest, (1, 1))
    assert files_read(out, tmp_path) == 2
    assert_filled(out)


@pytest.mark.parametrize("kind", KINDS)
def test_filling_can_be_killed_at_any_write(dumps, kind):
    start = MemoryFolder(kind)
    read_as_before_authors(start, dumps)
    given = recompressed(dumps)
    (dumps / "RC_2017-02").replace(given / "RC_2017-02.gz")  # One dump is recompressed, and the other only moved.
    for steps in itertools.count(2 * KINDS.index(kind), 7):
        out = copy.deepcopy(start)
        with suppress(Killed), out.killed_after(steps):
            out.do(commands.run, given, **QUICK)
            break
        assert out.do(status.status)["rows"]["read"] == 10 and out.do(status.status)["undo"] == []
        files_read(out, given)
        assert_filled(out)
    assert steps > 40


def test_undo_and_restore_bring_back_the_reading_that_has_authors(earlier, dumps):
    earlier.do(history.forget, dumps / "RC_2017-01")
    earlier.do(history.forget, dumps / "RC_2017-02")
    assert files_read(earlier, moved(dumps) / "RC_2017-02") == 1
    assert files_read(earlier, recompressed(dumps) / "RC_2017-01.gz") == 1
    assert earlier.do(status.status)["kept"] == []

    earlier.do(history.undo)
    assert participants(earlier) == [3]
    earlier.do(restoring.restore, "RC_2017-01.gz")
    assert participants(earlier) == [3, 3]
    earlier.do(history.undo)
    earlier.do(history.vacuum)
    assert_filled(earlier)


def test_two_copies_of_a_forgotten_input_are_filled_in_as_one(earlier, dumps):
    earlier.do(history.forget, dumps / "RC_2017-01")
    shutil.copy(dumps / "RC_2017-01", dumps / "copy")
    assert files_read(earlier, dumps) == 2
    assert earlier.do(status.status)["rows"]["read"] == 10
    assert reasons(earlier) == [None, None]


def test_a_file_with_no_authors_is_looked_at_once(tmp_path):
    out = MemoryFolder()
    save(tmp_path / "RC", [comment("a"), comment("b", "t1_a")])
    read_as_before_authors(out, tmp_path)
    assert [files_read(out, tmp_path), files_read(out, tmp_path)] == [1, 0]
    assert reasons(out) == ["not_in_file"]


def test_ignoring_authors_reads_no_earlier_input_again(earlier, dumps):
    assert files_read(earlier, dumps, **IGNORING) == 0
    assert files_read(earlier, moved(dumps), **IGNORING) == 0
    assert reasons(earlier) == ["earlier_release"] * 2


def test_filling_waits_for_the_options_that_a_file_was_read_with(tmp_path):
    out = MemoryFolder()
    save(tmp_path / "RC", [{**row, "key": row["id"], "id": "same"} for row in chain(0)])
    read_as_before_authors(out, tmp_path, columns={"id": "key"})
    assert files_read(out, tmp_path) == 0
    assert files_read(out, tmp_path, columns={"id": "key"}) == 1
    assert participants(out) == [3]


def test_authors_are_ignored_and_then_named_again(dumps):
    out = MemoryFolder()
    files_read(out, dumps)
    assert files_read(out, dumps, **IGNORING) == 2
    assert participants(out) == [0, 0] and reasons(out) == ["ignored"] * 2
    assert files_read(out, dumps) == 0
    assert files_read(out, dumps, columns={"author": "author"}) == 2
    assert participants(out) == [3, 3]
    out.do(history.undo)
    assert participants(out) == [0, 0]


def test_a_skipped_file_is_not_read_on_every_run(dumps):
    out = MemoryFolder()
    (dumps / "RC_2017-03").write_bytes(bytes(9000))
    out.do(commands.run, dumps, on_damage="skip", **IGNORING, **QUICK)
    assert not out.do(commands.run, dumps, on_damage="skip", **IGNORING, **QUICK).did_work


def test_a_large_parquet_file_whose_authors_changed_is_new_content(tmp_path, monkeypatch):
    """Only samples of such a file are hashed, so its rows decide."""
    for module in ("changes", "naming"):
        monkeypatch.setattr(f"cascade_udfs.upkeep.ingest.{module}.WHOLE_DIGEST_BYTES", 0)
    monkeypatch.setattr("cascade_udfs.readers.sources.files.InputFile.digest", lambda _: "the same samples")
    out = MemoryFolder()
    for time, speakers in enumerate(["aab", "abc"]):
        os.utime(save(tmp_path / "RC", chain(0, speakers)), (time, time))
        files_read(out, tmp_path)
        assert participants(out) == [len(set(speakers))]


def test_a_view_reads_no_dump_and_lasts_until_a_run_leaves_it_out(dumps):
    out = MemoryFolder()
    files_read(out, dumps)
    moved(dumps)
    held = out.do(commands.measure, nodes="people", exclude_authors=("cornelius",), max_age=60).held
    assert out.table("cascades")["size"].tolist() == [3, 3]
    assert held["out_of_date"] == ["summarize"]
    assert held["stages"]["measure"]["settings"] == {
        "orphans": "attach",
        "exclude_authors": ["cornelius"],
        "max_age": 60,
        "nodes": "people",
    }
    out.do(history.forget, dumps / "RC_2017-01")
    assert out.table("cascades")["size"].tolist() == [3]
    out.do(commands.measure)
    assert out.table("cascades")["size"].tolist() == [6]


def test_real_threads_match_under_every_view_with_their_files_gone(data, tmp_path):
    out = tmp_path / "out"
    (links := tmp_path / "links").mkdir()
    for file in (data / "modern").iterdir():
        (links / file.name).symlink_to(file)
    answers = pd.read_parquet(data / "expected/modern.parquet")
    assert answers.options.nunique() == 5
    for options, wanted in answers.groupby("options"):
        succeed("run", links, "--out", out, "--no-fit", "--no-report", *shlex.split(options))
        for link in links.iterdir():
            link.unlink()
        wanted = wanted.drop(columns="options").sort_values("link_id", ignore_index=True)
        assert_same(table(out, "cascades").astype(wanted.dtypes), wanted)
        everything = table(out, "summary").set_index("subreddit").loc["*"]
        assert (everything.cascades, everything.size_mean) == (len(wanted), pytest.approx(wanted["size"].mean()))


def test_a_view_is_refused_with_no_authors_and_warns_with_few(earlier, dumps):
    before = earlier.table("cascades")
    with pytest.raises(CascadesError, match=r"--nodes people cannot be used.*RC_2017-01.*an earlier release"):
        earlier.do(commands.measure, nodes="people")
    assert earlier.table("cascades").equals(before)

    (warning,) = earlier.do(commands.run, dumps / "RC_2017-01", nodes="people", **QUICK).warnings
    assert "5 of 10 comments and posts (50%)" in warning and "RC_2017-02" in warning
    assert earlier.table("cascades")["size"].tolist() == [4, 6]

    outcome = earlier.do(history.forget, dumps / "RC_2017-01")
    assert "no comment or post has a known author" in outcome.warnings[-1] and outcome.held["out_of_date"] == []


def test_a_misspelt_author_gets_a_warning_and_a_rare_one_does_not(dumps):
    out = MemoryFolder()
    (warning,) = out.do(commands.run, dumps, exclude_authors=("kornelius",), **QUICK).warnings
    assert "kornelius. Check the spelling" in warning
    files_read(out, dumps, exclude_authors=("cornelius",))
    save(dumps / "RC_2017-03", chain(2, "ab"))
    assert files_read(out, dumps, exclude_authors=("cornelius",)) == 1


def test_no_name_is_stored_or_said(dumps, tmp_path):
    out = tmp_path / "out"
    said = succeed("run", dumps, "--out", out, "--no-fit", "--no-report", "--nodes", "people")
    assert "View:        --nodes people\n" in succeed("status", "--out", out).out
    everything = (said.out + said.err + succeed("status", "--out", out, "--json").out).encode()
    for path in out.rglob("*"):
        if path.suffix == ".zst":
            everything += zstandard.decompress(path.read_bytes())
        elif path.is_file():
            everything += path.read_bytes()
    for speaker in SPEAKERS:
        assert speaker.lower().encode() not in everything.lower()


@pytest.mark.parametrize("version", ["v1", "v2-merged"])
def test_an_out_that_a_release_wrote_gets_its_authors(tmp_path, version):
    out = shutil.copytree(FORMATS / version, tmp_path / "out")
    assert "RS_2017-02.zst: read by an earlier release" in succeed("status", "--out", out).out
    assert "cannot be used" in refused("measure", "--out", out, "--nodes", "people")

    for name in ("RC_2017-01.zst", "RC_2017-02.zst", "RS_2017-01.zst", "RS_2017-02.zst"):
        save(tmp_path / "dumps" / name.replace("zst", "gz"), [{**row, "author": row["id"]} for row in FILES[name]])
    succeed("run", tmp_path / "dumps", "--out", out, "--no-fit", "--no-report")
    cascades = table(out, "cascades")
    assert cascades.participants.tolist() == (cascades["size"] - cascades.post_utc.isna()).tolist()
    if version == "v1":  # The other has the comments in files that were cut differently, which stay.
        facts = json.loads(succeed("status", "--out", out, "--json").out)
        assert facts["rows"]["read"] == facts["authors"]["known"] == len(COMMENTS + POSTS)


def test_a_command_alone_measures_again_and_leaves_the_pieces_of_format_2(tmp_path):
    out = shutil.copytree(FORMATS / "v2-merged", tmp_path / "out")
    pieces = snapshot(out / REPLIES)
    fit = Store(LocalFolder(str(out))).state.steps["fit"]
    succeed("summarize", "--out", out)
    assert snapshot(out / REPLIES) == pieces
    assert table(out, "cascades").participants.isna().all()
    assert Store(LocalFolder(str(out))).state.steps["summarize"].basis == fit.basis  # So the report shows both.
