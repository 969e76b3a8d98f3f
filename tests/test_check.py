"""`status --check` names each file that is missing or spoilt, and its remedy works."""

import json
import shutil

import pytest

from cascade_udfs.job import status
from cascade_udfs.store import record
from tests.archives import comment, snapshot, table, write
from tests.conftest import SMALL_GRID, call, refused, succeed
from tests.processes import assert_same_tables

pytestmark = pytest.mark.usefixtures("no_jvm")


@pytest.fixture
def out(study, tmp_path):
    return shutil.copytree(study.out, tmp_path / "out")


def faults(out):
    result = call("status", "--out", out, "--check", "--json")
    found = json.loads(result.out)["faults"]
    assert result.status == bool(found)
    return found


def spoil(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


def test_every_file_is_checked(out):
    before = snapshot(out)
    assert faults(out) == [] and snapshot(out) == before
    for path in sorted(out / name for name in before if name != "run.json" and "/state/" not in name):
        content = path.read_bytes()
        for harm, fault in ((spoil, "spoilt"), (type(path).unlink, "missing")):
            harm(path)
            assert [(each["file"], each["fault"]) for each in faults(out)] == [(str(path), fault)]
        path.write_bytes(content)
    (out / "summary/mine.csv").touch()
    assert "mine.csv is not ours. Remedy: move it" in call("status", "--out", out, "--check").out


@pytest.mark.parametrize(
    ("pattern", "remedy"),
    [
        ("_cascades_store/replies/*", "give `cascades run` the dumps"),
        ("_cascades_store/threads/*", "run `cascades measure`"),
        ("_cascades_store/laws/*/*", "run `cascades fit`"),
        ("cascades/month=2017-02/*", "run `cascades measure`"),
        ("ccdf/*", "run `cascades summarize`"),
        ("rejects/*", "run `cascades run`"),
        ("report/index.html", "run `cascades report`"),
    ],
)
def test_the_remedy_mends_it(study, out, pattern, remedy):
    spoil(path := next(out.glob(pattern)))
    (fault,) = faults(out)
    assert f"delete it, and {remedy}" in fault["remedy"]
    path.unlink()
    succeed("run", study.dumps, "--out", out, *SMALL_GRID)
    assert faults(out) == [] and json.loads(succeed("status", "--out", out, "--json").out)["undo"] == []
    assert_same_tables(out, study.out)


def test_spoilt_replies_are_never_measured(study, out):
    spoil(path := next(out.glob("_cascades_store/replies/*")))
    assert f"{path} is spoilt" in refused("measure", "--out", out, "--orphans", "drop")
    assert_same_tables(out, study.out)


def test_an_input_whose_rows_are_lost_can_be_forgotten_or_read_again_and_undo_still_works(tmp_path):
    out, files = tmp_path / "out", [write(tmp_path / own, [comment(own)]) for own in "abc"]
    for file in files:
        before = set(out.glob("_cascades_store/replies/*"))
        succeed("run", file, "--out", out, "--no-fit", "--no-report")
    (of_c,) = set(out.glob("_cascades_store/replies/*")) - before
    succeed("forget", files[0], "--out", out)
    of_c.unlink()
    assert f"{files[2]} have been lost" in refused("measure", "--out", out, "--orphans", "drop")
    without = shutil.copytree(out, tmp_path / "without")
    succeed("forget", files[2], "--out", without)
    assert table(without, "cascades")["size"].tolist() == [2] and "vacuum" in faults(without)[0]["remedy"]
    succeed("vacuum", "--out", without)
    assert faults(without) == []
    succeed("ingest", files[2], "--out", out)
    succeed("undo", "--out", out)
    assert table(out, "cascades")["size"].tolist() == [4] and faults(out) == []


@pytest.mark.parametrize("lost", ["mended", "replaced"])
def test_undo_after_one_run_that_meets_lost_rows_and_replaces_an_input(tmp_path, lost):
    out, pieces = tmp_path / "out", {}
    for name in ("mended", "replaced"):
        succeed("run", write(tmp_path / "in" / name, [comment(name)]), "--out", out, "--no-fit", "--no-report")
        (pieces[name],) = set(out.glob("_cascades_store/replies/*")) - set(pieces.values())
    pieces[lost].rename(tmp_path / "backup")
    write(tmp_path / "in/replaced", [comment("x"), comment("y")])
    succeed("run", tmp_path / "in", "--out", out, "--no-fit", "--no-report")
    (tmp_path / "backup").rename(pieces[lost])
    succeed("undo", "--out", out)
    assert table(out, "cascades")["size"].tolist() == [3] and faults(out) == []


def test_status_starts_again_if_a_run_commits_while_it_reads(study, out, tmp_path, monkeypatch):
    describe, late = record.describe, [write(tmp_path / "late", [comment("zz")])]

    def overtaken(store, *stale):
        if late:
            succeed("ingest", late.pop(), "--out", out)
        return describe(store, *stale)

    monkeypatch.setattr(record, "describe", overtaken)
    assert status.status(status.Settings(out=str(out)))["rows"]["read"] == len(study.rows) + 1
