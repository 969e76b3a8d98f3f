"""OUTs that earlier releases made, with their dumps gone. tests/formats/README.md says how each was made."""

import itertools
import json
import shutil
from contextlib import suppress

import pytest

from cascade_udfs.job import commands, status
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store
from tests import oracle
from tests.archives import assert_same, by_file, comment, delimited, json_lines, record, snapshot, table, write
from tests.conftest import ROOT, refused, succeed
from tests.memory import KINDS, Killed, MemoryFolder

pytestmark = pytest.mark.usefixtures("no_jvm")

FORMATS = ROOT / "tests/formats"
FILES = by_file(json.loads((FORMATS / "rows.json").read_text()))
FIT = ("--gamma=0,1", "--min-cascades", 10, "--pool", 128)
OPTIONS = {
    "v1": FIT,
    "v1-several-runs": FIT,
    "v1-opaque": ("--ids", "opaque", "--no-fit"),
    "v1-subreddits": ("--subreddits", "science", "--orphans", "drop", "--no-fit"),
    "v1-killed": ("--no-fit",),
    "v2": FIT,
    "v2-undo": FIT,
    "v2-merged": FIT,
    "v2-opaque": ("--ids", "opaque", "--no-fit"),
}
COMMENTS = [*FILES["RC_2017-01.zst"], *FILES["RC_2017-02.zst"]]
POSTS = [*FILES["RS_2017-01.zst"], *FILES["RS_2017-02.zst"]]
MISTAKE = [comment("zz1", "t3_zzz", "t3_zzz"), comment("zz2", "t1_zz1", "t3_zzz")]
LATE = [row for row in FILES["RC_2017-02.zst"] if row["link_id"] == "t3_5a008"]
# The rows that an OUT of release 1.1.0 holds, and then those that it holds after each `undo`.
HISTORIES = {
    "v2-undo": [
        COMMENTS + POSTS,
        COMMENTS + POSTS + MISTAKE,
        FILES["RC_2017-01.zst"] + FILES["RC_2017-02.zst"][:50] + POSTS,
    ],
    "v2-merged": [COMMENTS + POSTS, [row for row in COMMENTS if row not in LATE] + POSTS + MISTAKE],
    "v2-opaque": [COMMENTS, COMMENTS + MISTAKE],
}


def dumps(folder, version, *months):
    folder.mkdir()
    for name, rows in FILES.items():
        if name[8:10] in months and not version.endswith("opaque"):
            write(folder / name, rows)
        elif name[8:10] in months and name.startswith("RC"):
            (folder / name).write_text(delimited([{**row, "id": f"t1_{row['id']}"} for row in rows]))
    return folder


def assert_as_from_nothing(out, fresh):
    names = {path.name for path in fresh.iterdir() if path.is_dir()} - {"_cascades_store", "rejects"}
    assert len(names) >= 6
    for name in names:
        found, wanted = table(out, name), table(fresh, name)
        assert found.select_dtypes(exclude=float).equals(wanted.select_dtypes(exclude=float))
        assert found.select_dtypes(float).values == pytest.approx(
            wanted.select_dtypes(float).values, abs=1e-12, nan_ok=True
        )
    assert record(out)["rows"]["duplicates"] == record(fresh)["rows"]["duplicates"]
    assert record(out)["months"] == record(fresh)["months"]


def test_every_kept_out_is_tested():
    assert {path.name for path in FORMATS.glob("v*")} == {*OPTIONS, "v3"}  # test_format_3.py has the last.


@pytest.mark.parametrize("version", OPTIONS)
def test_it_is_read_unchanged_then_migrated_and_takes_a_month(tmp_path, version):
    out, options = shutil.copytree(FORMATS / version, tmp_path / "out"), ("--no-report", *OPTIONS[version])
    before, recorded = snapshot(out), record(out)
    shown = json.loads(succeed("status", "--out", out, "--json").out)
    thread = succeed("show", "t3_5a006", "--out", out).out
    if version != "v1-killed":
        assert not shown["report_out_of_date"]
        for key in ("rows", "months", "cascades"):
            assert shown[key] == recorded[key]
        # Added columns make no table out of date, and corrected estimates do.
        assert shown["out_of_date"] == (["fit"] if "fit" in recorded["stages"] else [])
        assert "every file is there" in succeed("status", "--out", out, "--check").out
    assert snapshot(out) == before

    orphans = recorded["stages"]["measure"]["settings"]["orphans"]
    said = succeed("measure", "--out", out, "--orphans", orphans)
    assert said.err.count(f"from format {version[1]} to 3") == 1
    if version.startswith("v2"):  # Its summaries still hold, and lack only the columns about people.
        succeed("summarize", "--out", out)
        if "fit" in recorded["stages"]:  # Its estimates are corrected.
            succeed("fit", "--out", out, *FIT)
    succeed("run", dumps(tmp_path / "two", version, "01", "02"), "--out", tmp_path / "fresh", *options)
    assert_as_from_nothing(out, tmp_path / "fresh")
    assert succeed("show", "t3_5a006", "--out", out).out.splitlines()[:-1] == thread.splitlines()[:-1]
    assert "every file is there" in succeed("status", "--out", out, "--check").out
    assert not any(
        path.is_dir() for name in ("replies", "threads") for path in (out / "_cascades_store" / name).iterdir()
    )
    assert len(table(out, "rejects")) == (version == "v1-several-runs")

    for each in (out, tmp_path / "fresh"):
        third = tmp_path / "third"
        assert (
            "migrat"
            not in succeed("run", third if third.exists() else dumps(third, version, "03"), "--out", each, *options).err
        )
    assert_as_from_nothing(out, tmp_path / "fresh")
    if OPTIONS[version] == FIT:
        assert_same(table(out, "cascades"), oracle.cascades([row for rows in FILES.values() for row in rows]))
        assert record(out)["stages"]["fit"]["laws_grown"] == 0
    if version == "v2-opaque":
        assert_same(table(out, "cascades"), oracle.cascades(COMMENTS + FILES["RC_2017-03.zst"]))


@pytest.mark.parametrize(
    ("version", "kind"), list(zip(["v1-several-runs", "v1-killed", "v1-killed"], KINDS, strict=True))
)
def test_a_migration_can_be_killed_at_any_write(version, kind):
    files = {
        str(p.relative_to(FORMATS / version)): p.read_bytes() for p in (FORMATS / version).rglob("*") if p.is_file()
    }
    files = {path: content for path, content in files.items() if not path.endswith(".crc")}
    wanted = oracle.cascades([row for name, rows in FILES.items() if "03" not in name for row in rows])
    for steps in itertools.count(0, 3):
        out = MemoryFolder(kind)
        out.files = dict(files)
        with suppress(Killed), out.killed_after(steps):
            out.do(commands.summarize)
            break
        assert out.do(status.status)["rows"]["comments"] >= 221
        out.do(commands.summarize)
        assert_same(out.table("cascades"), wanted)
        assert out.table("summary").cascades[0] == len(wanted) and out.do(status.check) == []
        assert out.do(status.status)["out_of_date"] == [] and out.do(status.status)["rows"]["duplicates"] == 4
    assert steps > 40


def test_what_format_2_kept_for_undo_comes_back(tmp_path):
    out = shutil.copytree(FORMATS / "v2", tmp_path / "out")
    assert "t3_zzz" not in table(out, "cascades").link_id.tolist()
    succeed("undo", "--out", out)
    assert "t3_zzz" in table(out, "cascades").link_id.tolist()


@pytest.mark.parametrize("version", HISTORIES)
def test_undo_goes_back_through_what_release_1_1_kept(tmp_path, version):
    out = shutil.copytree(FORMATS / version, tmp_path / "out")
    held, *earlier = HISTORIES[version]
    assert_same(table(out, "cascades"), oracle.cascades(held))
    for rows in earlier:
        succeed("undo", "--out", out)
        assert_same(table(out, "cascades"), oracle.cascades(rows))
    for _ in earlier:
        succeed("undo", "--redo", "--out", out)
    succeed("vacuum", "--out", out)
    assert_same(table(out, "cascades"), oracle.cascades(held))
    assert "every file is there" in succeed("status", "--out", out, "--check").out


def test_the_merged_out_has_a_merged_piece_and_a_patch():
    store = Store(LocalFolder(str(FORMATS / "v2-merged")))
    assert max(len(piece.inputs) for piece in store.pieces.values()) >= 7
    assert any(shard.patch for shard in store.shards.values())


def test_a_patch_of_release_1_1_outlasts_a_change_to_another_thread(tmp_path):
    out = shutil.copytree(FORMATS / "v2-merged", tmp_path / "out")
    added = [comment("yy1", "t3_yyy", "t3_yyy")]  # Its month's file is written again, with the patched thread in it.
    succeed("ingest", write(tmp_path / "RC", added), "--out", out)
    succeed("measure", "--out", out)
    assert_same(table(out, "cascades"), oracle.cascades(COMMENTS + POSTS + added))


def test_a_dump_that_format_1_read_is_known_under_a_new_name(tmp_path):
    out = shutil.copytree(FORMATS / "v1-several-runs", tmp_path / "out")
    (tmp_path / "RC").write_bytes(json_lines(FILES["RC_2017-01.zst"]))
    assert "now count once" in succeed("ingest", tmp_path / "RC", "--out", out).err
    assert record(out)["stages"]["ingest"]["files_read"] == 1  # For its authors.
    assert len(record(out)["inputs"]) == 4


def test_lost_rows_stop_a_migration_until_they_are_forgotten(tmp_path):
    out = shutil.copytree(FORMATS / "v1", tmp_path / "out")
    shutil.rmtree(out / "_cascades_store/replies/884e717aa6be5c37")
    assert "RC_2017-02.zst are missing" in refused("ingest", write(tmp_path / "RC", [comment("a")]), "--out", out)
    assert "holds no input" in refused("forget", "typo", "--out", out, status=2)
    assert "cannot be migrated" in refused("forget", "RS_2017-01.zst", "--out", out)
    assert not list(out.glob("_cascades_store/replies/*.parquet"))
    assert record(out)["format_version"] == 1 and "found 1 faulty file" in refused("status", "--out", out, "--check")
    succeed("forget", "RC_2017-02.zst", "--out", out)
    kept = ("RC_2017-01.zst", "RS_2017-01.zst", "RS_2017-02.zst")
    assert_same(table(out, "cascades"), oracle.cascades([row for name in kept for row in FILES[name]]))


def test_a_spoilt_list_of_rejects_does_not_stop_a_migration(tmp_path):
    out = shutil.copytree(FORMATS / "v1-several-runs", tmp_path / "out")
    next(out.rglob("_rejects.json")).write_text("[[")
    assert "found 1 faulty file" in refused("status", "--out", out, "--check")
    assert "is lost. They are still counted" in succeed("measure", "--out", out).err
