"""Nothing is deleted on trust, nothing spoilt is read, and nothing stale or broken is called healthy."""

import copy
import errno
import json
import os
import random
import re
import shutil
import subprocess
from contextlib import contextmanager, suppress

import pyarrow as pa
import pytest
from msgspec.structs import replace

from cascade_udfs.errors import CascadesError, Spoilt
from cascade_udfs.job import commands, history, status
from cascade_udfs.store import files, pieces
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store
from cascade_udfs.upkeep.ingest import merging, udfs
from tests import oracle
from tests.archives import JANUARY, MONTH, assert_same, b36, comment, json_lines, record, snapshot, table, write
from tests.conftest import ROOT, refused, succeed
from tests.memory import Killed, MemoryFolder

pytestmark = pytest.mark.usefixtures("no_jvm")

QUICK = {"no_fit": True, "no_report": True}
QUICKLY = ("--no-fit", "--no-report")
REPLIES = "_cascades_store/replies"


def month(number, threads=5):
    rows = []
    for place in range(3 * threads):
        link = f"t3_{b36(10_000 * (number + 1) + place // 3)}"
        rows.append(comment(b36(10**6 * (number + 1) + place), link, link, JANUARY + 86400 * 5 + number * MONTH))
    return rows


def cascades_of(*numbers):
    return oracle.cascades([row for number in numbers for row in month(number)])


def dump(folder, number):
    path = folder / f"RC_{number}"
    path.write_bytes(json_lines(month(number)))
    return path


def flip(out, path, place, bit=0):
    content = bytearray(out.files[path])
    content[place] ^= 1 << bit
    out.files[path] = bytes(content)


def hide_rows(out, piece):
    """Flip the top bit of the largest thread, wherever the footer has it."""
    content = out.files[piece.file.path]
    for found in re.finditer(re.escape(piece.high.to_bytes(8, "little")), content):
        if found.start() > len(content) - 8 - int.from_bytes(content[-8:-4], "little"):
            flip(out, piece.file.path, found.end() - 1, 7)


def faults(out):
    return [(fault.file.removeprefix("memory/"), fault.fault) for fault in out.do(status.check)]


@pytest.fixture
def two(tmp_path, monkeypatch):
    """This OUT has two months in two pieces, and merges when a third comes."""
    monkeypatch.setattr(merging, "MOST_SMALL", 2)
    out = MemoryFolder()
    for number in (0, 1):
        out.do(commands.run, dump(tmp_path, number), **QUICK)
    return out


def first_piece(out):
    return min(Store(out).pieces.values(), key=lambda piece: piece.low)


@contextmanager
def unchecked(folder, file):
    with folder.open(file.path) as handle:
        yield handle


@pytest.mark.parametrize("guard", ["checksums", "totals"])
def test_a_merge_never_drops_a_spoilt_piece(two, tmp_path, monkeypatch, guard):
    piece = first_piece(two)
    whole = two.files[piece.file.path]
    hide_rows(two, piece)
    if guard == "totals":
        monkeypatch.setattr("cascade_udfs.store.tables.open_checked", unchecked)
    with pytest.raises(Spoilt, match="is spoilt" if guard == "checksums" else "should hold 45 rows gave 30"):
        two.do(commands.run, dump(tmp_path, 2), **QUICK)
    assert faults(two) == [(piece.file.path, "spoilt")]
    two.files[piece.file.path] = whole
    two.do(commands.run, tmp_path, **QUICK)
    assert len(Store(two).pieces) == 1
    assert_same(two.table("cascades"), cascades_of(0, 1, 2))


def spoil_new_pieces(out, monkeypatch):
    write_sorted = pieces._write_sorted

    def write_badly(folder, runs):
        piece = write_sorted(folder, runs)
        flip(out, piece.file.path, 20)
        return piece

    monkeypatch.setattr(pieces, "_write_sorted", write_badly)


def test_a_merge_reads_back_what_it_wrote(two, tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "MOST_SMALL", 1)
    before = set(two.walk(REPLIES))
    spoil_new_pieces(two, monkeypatch)
    with pytest.raises(Spoilt, match="does not read back"):
        two.do(history.vacuum)
    assert set(two.walk(REPLIES)) == before


@pytest.mark.parametrize("harm", ["old footer", "new piece"])
def test_a_migration_checks_both_sides(monkeypatch, harm):
    out, kept = MemoryFolder(), ROOT / "tests/formats/v1"
    out.files = {str(path.relative_to(kept)): path.read_bytes() for path in kept.rglob("*") if path.is_file()}
    if harm == "old footer":
        path = next(path for path in out.walk(REPLIES) if path.endswith(".parquet"))
        flip(out, path, out.files[path].rindex(b"parquet-mr"))  # Parquet's reader sees nothing wrong there.
        assert faults(out) == [(path, "spoilt")]
    else:
        spoil_new_pieces(out, monkeypatch)
    before = list(out.walk(REPLIES))
    with pytest.raises(CascadesError, match=r"cannot be migrated|does not read back"):
        out.do(commands.measure)
    assert list(out.walk(REPLIES)) == before and Store(out).is_old


@pytest.mark.parametrize("remedy", ["read again", "forget"])
@pytest.mark.parametrize("lost_threads", [5, 2])
def test_rows_that_release_1_1_lost_in_a_merge(two, tmp_path, monkeypatch, remedy, lost_threads):
    def merge_as_1_1(folder, kept_inputs, merge):
        runs = pieces.read_runs(folder, merge.sources, kept_inputs, low=10_000 + lost_threads)
        return udfs.Merged(pieces.write_pieces(folder, runs), read_back=45, left_out=0)

    with monkeypatch.context() as patch:
        patch.setattr(merging, "merge_pieces", merge_as_1_1)
        two.do(commands.run, dump(tmp_path, 2), **QUICK)
    for _ in ("before it is marked", "after"):
        (fault,) = two.do(status.check)
        assert fault.fault == f"short of {3 * lost_threads} rows" and "RC_0." in fault.remedy
        with pytest.raises(Spoilt, match="RC_0 have been lost"):
            two.do(commands.run, tmp_path / "RC_2", **QUICK)
    if remedy == "forget":
        two.do(history.forget, tmp_path / "RC_0")
        assert_same(two.table("cascades"), cascades_of(1, 2))
    else:
        two.do(commands.run, tmp_path, **QUICK)
        assert_same(two.table("cascades"), cascades_of(0, 1, 2))
    two.do(history.vacuum)
    assert faults(two) == []


def test_vacuum_keeps_an_earlier_version_while_the_later_is_spoilt(two, tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "MOST_SMALL", 9)
    before = set(two.walk(REPLIES))
    (tmp_path / "RC_0").write_bytes(json_lines(month(0, threads=6)))
    two.do(commands.run, tmp_path, **QUICK)
    (later,) = set(two.walk(REPLIES)) - before
    flip(two, later, 20)
    with pytest.raises(Spoilt, match="may be the only copy"):
        two.do(history.vacuum)
    two.delete(later)
    two.do(history.undo)
    assert_same(two.table("cascades"), cascades_of(0, 1))


def test_vacuum_keeps_an_undone_version_while_the_earlier_is_spoilt(two, tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "MOST_SMALL", 9)
    earlier = set(two.walk(REPLIES))
    (tmp_path / "RC_0").write_bytes(json_lines(month(0, threads=6)))
    two.do(commands.run, tmp_path, **QUICK)
    two.do(history.undo)
    for path in earlier:
        flip(two, path, 20)
    with pytest.raises(Spoilt, match="may be the only copy"):
        two.do(history.vacuum)


@pytest.mark.parametrize("has_marks", [True, False])
def test_a_read_of_any_range_is_right_or_refused(monkeypatch, has_marks):
    monkeypatch.setattr(files, "BLOCK_BYTES", 16)
    rng, folder = random.Random(0), MemoryFolder()
    for size in (1, 15, 16, 17, 32, 100):
        content = rng.randbytes(size)
        file = files.write_file(folder, "file", [content[:7], pa.py_buffer(content[7:])])
        if not has_marks:
            file = replace(file, marks=())
        for wrong in (*range(size), None):
            folder.files["file"] = content
            if wrong is not None:
                flip(folder, "file", wrong)
            with suppress(*[Spoilt] if wrong is not None else []), files.open_checked(folder, file) as handle:
                for _ in range(9):
                    handle.seek(start := rng.randrange(size))
                    length = rng.randrange(1, 40)
                    assert handle.read(length) == content[start : start + length]


def test_no_flipped_bit_of_a_parquet_file_is_read(two, tmp_path):
    late = tmp_path / "late"
    late.write_bytes(json_lines([comment("zz", month(0)[0]["link_id"], month(0)[0]["link_id"])]))
    for path in (first_piece(two).file.path, *two.walk("_cascades_store/threads")):
        for place in (4, 9, len(two.files[path]) // 2, -60):
            out = copy.deepcopy(two)
            flip(out, path, place)
            with pytest.raises(Spoilt, match=path):
                out.do(commands.run, late, **QUICK)
            assert out.table("cascades").equals(two.table("cascades"))


@pytest.mark.parametrize("harm", ["delete", "empty", "flip", "version"])
def test_any_one_state_or_manifest_can_be_lost(two, tmp_path, harm):
    two.do(history.forget, tmp_path / "RC_0")
    paths = [path for path in two.files if "/state/" in path or ("/manifests/" in path and harm != "version")]
    for path in paths:
        out = copy.deepcopy(two)
        if harm == "delete":
            del out.files[path]
        elif harm == "empty":
            out.files[path] = b""
        elif harm == "flip":
            flip(out, path, len(out.files[path]) // 2, 7)
        else:
            flip(out, path, len('{"format_version":'))
        assert out.do(status.status)["rows"]["read"] == 15
        if not (harm == "delete" and "spare/state" in path):
            assert [file for file, _ in faults(out)] == [path]
        if harm == "flip" and "spare/manifests" in path:
            assert out.do(status.check)[0].remedy.startswith("delete it")
            out.delete(path)
        out.do(commands.ingest, tmp_path / "RC_1")
        assert out.files[path] == two.files[path] and faults(out) == []
    out.do(history.undo)
    assert_same(out.table("cascades"), cascades_of(0, 1))


def test_every_run_sees_files_that_are_gone_or_cut(two, tmp_path):
    two.opened.clear()
    assert not two.do(commands.run, tmp_path, **QUICK).did_work
    assert not any(path.startswith(REPLIES) for path in two.opened)
    for path in [path for path in two.files if path.endswith(".parquet")]:
        out = copy.deepcopy(two)
        out.files[path] = b""
        assert out.do(commands.run, tmp_path, **QUICK).did_work and faults(out) == []
        assert_same(out.table("cascades"), cascades_of(0, 1))

    two.delete(REPLIES)
    two.delete("summary")
    warnings = " ".join(two.do(commands.ingest, tmp_path / "RC_0").warnings)
    assert "RC_1 have been lost" in warnings and "`cascades summarize` wrote are missing" in warnings
    with pytest.raises(Spoilt, match="RC_1 have been lost"):
        two.do(commands.run, tmp_path / "RC_0", **QUICK)


@pytest.mark.parametrize("before", [b'"format_version": ', b'"commit": ', b'"check": ', b'"command": "'])
def test_a_flipped_bit_in_the_record_does_not_keep_out_from_opening(two, tmp_path, before):
    place = two.files["run.json"].index(before) + len(before)
    for bit in range(8):
        out = copy.deepcopy(two)
        flip(out, "run.json", place, bit)
        assert out.do(status.status)["rows"]["comments"] == 30
        out.do(commands.run, tmp_path, **QUICK)
        written = json.loads(out.files["run.json"])
        assert (written["format_version"], written["commit"]) == (3, Store(out).commits)
    assert_same(out.table("cascades"), cascades_of(0, 1))


@pytest.mark.parametrize("key", ["format_version", "commit"])
def test_a_record_of_an_earlier_release_is_named_as_the_possible_fault(two, key):
    written = json.loads(two.files["run.json"])
    del written["check"]
    written[key] += 4
    two.files["run.json"] = json.dumps(written).encode()
    with pytest.raises(CascadesError, match=r"run\.json is spoilt: delete only that"):
        two.do(status.status)
    del two.files["run.json"]
    assert two.do(status.status)["rows"]["comments"] == 30


def test_mending_lost_rows_without_the_first_option_says_what_it_left_out(tmp_path):
    rows = [{**row, "key": row["id"]} for row in month(0)]
    rows[-1]["id"] = None
    (tmp_path / "RC_0").write_bytes(json_lines(rows))
    out = MemoryFolder()
    out.do(commands.run, tmp_path, columns={"id": "key"}, **QUICK)
    out.delete(REPLIES)

    mended = out.do(commands.run, tmp_path, max_bad_rows=1.0, **QUICK)
    assert mended.held["rows"]["comments"] == 14
    assert "gave 14 rows, in place of the 15" in " ".join(mended.warnings)
    assert out.do(commands.run, tmp_path, columns={"id": "key"}, **QUICK).held["rows"]["comments"] == 15


def test_a_stale_report_says_so_everywhere(tmp_path, monkeypatch):
    template = (ROOT / "cascade_udfs/report/templates/index.html").read_bytes()
    monkeypatch.setattr("cascade_udfs.upkeep.report.write_report", lambda *given: given[3]("index.html", [template]))
    out, page = tmp_path / "out", tmp_path / "out/report/index.html"
    first = dump(tmp_path, 0)
    succeed("run", first, "--out", out, "--no-fit")
    assert record(out)["out_of_date"] == [] and record(out)["report_out_of_date"] is False
    succeed("summarize", "--out", out, "--complete-only")
    assert page.read_bytes() != template
    succeed("summarize", "--out", out)
    assert page.read_bytes() == template
    assert record(out)["out_of_date"] == [] and record(out)["report_out_of_date"] is False

    for number in (1, 2):
        assert "The report is out of date" in succeed("run", dump(tmp_path, number), "--out", out, *QUICKLY).out
    assert record(out)["report_out_of_date"] is True
    assert record(out)["out_of_date"] == []  # As in release 1.1, whose users' scripts test it for emptiness.
    assert "Out of date: report" in succeed("status", "--out", out, "--check").out
    assert page.read_text().count("This report is out of date") == 1
    succeed("run", first, "--out", out, "--no-fit")
    assert page.read_bytes() == template
    assert record(out)["out_of_date"] == [] and record(out)["report_out_of_date"] is False


class SmallDisk(MemoryFolder):
    capacity = 10**9

    def used(self):
        return sum(map(len, self.files.values()))

    @contextmanager
    def create(self, path, durable=True):
        with super().create(path, durable) as sink:
            yield sink
            if self.used() + sink.tell() > self.capacity:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), path)


@pytest.mark.parametrize(("shares_a_piece", "has_reserve"), [(True, True), (True, False), (False, False)])
def test_vacuum_works_with_no_byte_free_and_can_be_killed(tmp_path, shares_a_piece, has_reserve):
    full = SmallDisk()
    rows = month(1, threads=600)
    (tmp_path / "RC_1").write_bytes(json_lines(rows))
    if not shares_a_piece:
        full.do(commands.ingest, tmp_path)
    dump(tmp_path, 0)
    full.do(commands.run, tmp_path, **QUICK)
    assert len(Store(full).pieces) == 2 - shares_a_piece
    full.do(history.forget, tmp_path / "RC_0")
    if has_reserve:  # Then there is nothing to lend.
        for path in (*Store(full).state.tables, "_cascades_store/threads"):
            full.delete(path)
    else:
        full.delete("_cascades_store/reserve")
    full.capacity = full.used()
    wanted = oracle.cascades(rows)

    for changes in (5, 12, 25, 45):
        out = copy.deepcopy(full)
        with suppress(Killed), out.killed_after(changes):
            out.do(history.vacuum)
        out.capacity = 10**9
        out.do(history.vacuum)
        out.do(commands.run, tmp_path / "RC_1", **QUICK)
        assert_same(out.table("cascades"), wanted)
        assert faults(out) == []

    outcome = full.do(history.vacuum)
    assert outcome.freed_bytes > 0 and outcome.warnings == []
    assert sum(piece.replies for piece in Store(full).pieces.values()) == len(rows)
    assert full.used() < full.capacity and not full.exists("_cascades_store/reserve")
    assert has_reserve or faults(full) == []


def test_the_manuals_backup_is_an_exact_copy(tmp_path):
    if not shutil.which("rsync"):
        pytest.skip("no rsync")
    (words,) = re.findall(r"--check && (rsync .*)", (ROOT / "docs/store.md").read_text())
    for number in (0, 1):
        succeed("run", dump(tmp_path, number), "--out", tmp_path / "OUT", *QUICKLY)
        subprocess.run(words.split(), cwd=tmp_path, check=True)
    assert snapshot(tmp_path / "COPY") == snapshot(tmp_path / "OUT")


def test_a_run_clears_what_cp_leaves_in_a_copy_once_that_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "MOST_SMALL", 1)
    out, backup = tmp_path / "out", tmp_path / "backup"
    for number in (0, 1):
        succeed("run", dump(tmp_path, number), "--out", out, *QUICKLY)
        shutil.copytree(out, backup, dirs_exist_ok=True)
    assert len(table(backup, "summary")) == 2 * len(table(out, "summary"))

    (merged,) = (out / REPLIES).iterdir()
    (backup / REPLIES / merged.name).unlink()
    before = snapshot(backup)
    assert "a copy that was not finished" in refused("measure", "--out", backup) and snapshot(backup) == before

    shutil.copy(merged, backup / REPLIES)
    assert "earlier versions of the tables" in succeed("run", tmp_path / "RC_1", "--out", backup, *QUICKLY).err
    assert snapshot(backup).keys() == snapshot(out).keys()


def test_an_out_that_is_moved_before_it_is_locked_is_not_begun_again(tmp_path):
    succeed("ingest", dump(tmp_path, 0), "--out", tmp_path / "out")
    store = Store(LocalFolder(str(tmp_path / "out")))
    (tmp_path / "out").rename(tmp_path / "moved")
    with pytest.raises(CascadesError, match="was moved"), store.locked():
        pass
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["create", "rename", "swap_in"])
def test_an_out_that_is_moved_during_a_run_leaves_nothing_behind(tmp_path, monkeypatch, method):
    succeed("run", dump(tmp_path, 0), "--out", tmp_path / "first", *QUICKLY)
    second = write(tmp_path / "RC_1", month(1))
    original = getattr(LocalFolder, method)
    for calls in {"create": (0, 1, 8, 19), "rename": (0, 3), "swap_in": (0,)}[method]:
        out = shutil.copytree(tmp_path / "first", tmp_path / "out")
        moved, turns = tmp_path / f"moved-{calls}", iter(range(10**6))

        def move_first(*given, out=out, moved=moved, turns=turns, calls=calls):
            if next(turns) == calls:
                out.rename(moved)
            return original(*given)

        with monkeypatch.context() as patch:
            patch.setattr(LocalFolder, method, move_first)
            assert "was moved or deleted" in refused("run", second, "--out", out, *QUICKLY)
        assert not out.exists()
        succeed("run", second, "--out", moved, *QUICKLY)
        assert_same(table(moved, "cascades"), cascades_of(0, 1))
