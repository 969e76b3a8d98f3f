"""Publishing, ledgers, the lock and the guards, without Spark."""

import itertools
import json
import os
import random
import subprocess
import sys
from contextlib import suppress

import pytest

from cascade_udfs.errors import CascadesError
from cascade_udfs.store import publish
from cascade_udfs.store.files import write_file
from cascade_udfs.store.layout import PRIVATE, STAGING, new_path
from cascade_udfs.store.ledger import Ledger
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store
from tests.archives import comment, snapshot, write
from tests.conftest import refused, succeed
from tests.memory import KINDS, Killed, MemoryFolder

OLD = {"table/month=1/a": b"kept", "table/month=2/b": b"old", "table/month=2/c": b"old", "table/month=4/f": b"old"}
NEW = {"table/month=1/a": b"kept", "table/month=2/d": b"new", "table/month=3/e": b"new"}


def put(folder, files):
    store = Store(folder)
    with store.locked():
        publish.finish_moves(store)
        store.clear_leftovers()
        if store.published.keys() != files.keys():
            new = {p: store.published.get(p) or write_file(folder, new_path(STAGING), [files[p]]) for p in files}
            publish.publish(store, {"table": new})
            store.clear_leftovers()


def content(folder):
    return {path: folder.read(path) for path in folder.walk("table")}


@pytest.mark.parametrize("kind", KINDS)
def test_a_kill_at_each_step_of_publishing(kind):
    for steps in itertools.count():
        put(folder := MemoryFolder(kind), OLD)
        folder.written.clear()
        try:
            with folder.killed_after(steps):
                put(folder, NEW)
            break
        except Killed:
            found = content(folder)
        if kind == "object store":
            assert found.items() <= OLD.items() or found.items() <= NEW.items()
        else:
            assert found in (OLD, NEW) or (kind == "hdfs" and not found)
        with suppress(Killed), folder.killed_after(3):  # The run that comes to finish the work may fail too.
            put(folder, NEW)
        put(folder, NEW)
        assert content(folder) == NEW and not folder.entries(STAGING)
    assert steps > 8 and content(folder) == NEW and "table/month=1/a" not in folder.written


@pytest.mark.parametrize("swaps", [True, False])
def test_publishing_on_a_disk_keeps_unchanged_files_and_no_empty_folder(tmp_path, monkeypatch, swaps):
    if not swaps:
        monkeypatch.setattr("cascade_udfs.store.local._exchange", lambda *_: False)
    put(folder := LocalFolder(str(tmp_path)), OLD)
    kept = (tmp_path / "table/month=1/a").stat().st_ino
    put(folder, NEW)
    assert content(folder) == NEW and (tmp_path / "table/month=1/a").stat().st_ino == kept
    assert sorted(folder.entries("table")) == ["month=1", "month=2", "month=3"]


def test_every_file_and_folder_is_synced_before_a_state_names_it(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino) or fsync(descriptor))
    put(LocalFolder(str(tmp_path / "out")), OLD)
    assert [path for path in tmp_path.rglob("*") if path.stat().st_ino not in synced] == []
    synced.clear()
    LocalFolder(str(tmp_path / "out")).write(f"{STAGING}/new", b"")
    assert (tmp_path / "out" / STAGING).stat().st_ino in synced


def test_files_that_are_committed_and_not_yet_in_place_are_no_leftovers(monkeypatch):
    put(folder := MemoryFolder(), OLD)
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(publish, "_finish", None)
        put(folder, NEW)
    Store(folder).clear_leftovers()
    publish.finish_moves(Store(folder))
    assert content(folder) == NEW


def test_a_strangers_file_in_a_table_is_never_deleted(tmp_path):
    put(folder := LocalFolder(str(tmp_path)), OLD)
    (tmp_path / "table/month=2/mine.csv").write_text("x")
    with pytest.raises(CascadesError, match=r"mine\.csv was not written by cascades"):
        put(folder, NEW)
    assert content(folder) == {**OLD, "table/month=2/mine.csv": b"x"}


def test_nor_is_one_that_came_after_a_kill(tmp_path, monkeypatch):
    put(folder := LocalFolder(str(tmp_path)), OLD)
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(publish, "_finish", None)
        put(folder, NEW)
    (tmp_path / "table/mine.csv").write_text("x")
    with pytest.raises(CascadesError, match=r"mine\.csv was not written by cascades"):
        put(folder, NEW)


def test_a_ledger_is_a_dict_in_few_files_and_a_save_costs_what_changed():
    rng, folder, wanted, rewritten = random.Random(0), MemoryFolder("local"), {}, 0
    ledger = Ledger(folder, [], int, str)
    for step in range(3000):
        key = rng.randrange(5000)
        if key in wanted and step % 2:
            del ledger[key], wanted[key]
        else:
            ledger[key] = wanted[key] = str(step)
        manifests = ledger.save()
        rewritten += manifests[-1].rows
        if step % 200 == 0:
            ledger = Ledger(folder, manifests, int, str)
            assert dict(Ledger(folder, manifests, int, str)) == wanted
    assert len(manifests) <= 7 and rewritten / 3000 < 50 and dict(ledger) == wanted
    assert [file.rows for file in ledger.save(whole=True)] == [len(wanted)]


def test_a_second_run_is_refused_and_a_dead_one_is_no_obstacle(tmp_path):
    put(LocalFolder(str(tmp_path)), OLD)
    run = {"command": "run", "outcome": "running", "started": "then", "finished": None, "error": None}
    (tmp_path / "run.json").write_text(json.dumps(run))
    code = (
        "import sys; from cascade_udfs.store.local import LocalFolder; from cascade_udfs.store.out import Store\n"
        "with Store(LocalFolder(sys.argv[1])).locked(): print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as first:
        first.stdout.readline()
        assert f"process {first.pid} on" in refused("measure", "--out", tmp_path)
        assert "run: running" in succeed("status", "--out", tmp_path).out
        first.kill()
    assert "run: interrupted" in succeed("status", "--out", tmp_path).out
    put(LocalFolder(str(tmp_path)), NEW)
    assert content(LocalFolder(str(tmp_path))) == NEW


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("cascades/thesis.tex", "x", "is not an OUT"),
        ("run.json", '{"mine": 1}', "is not an OUT"),
        ("run.json", '{"format_version": 4}', "format version 4"),
        (f"{PRIVATE}/state/0000000001.json", '{"format_version": 4, "ids": []}', "format version 4"),
        (f"{PRIVATE}/state/0000000001.json", '{"format', "is damaged"),
        (f"{PRIVATE}/state/0000000001.json", '{"format_version": 2, "crc": 1, "state": {}}', "checksum is wrong"),
        (f"{PRIVATE}/replies/0123456789abcdef/part-0.parquet", "x", "no saved state"),
    ],
)
def test_an_out_that_is_not_ours_to_change_is_left_as_it_is(tmp_path, name, text, message):
    LocalFolder(str(tmp_path / "out")).write(name, text.encode())
    before = snapshot(tmp_path / "out")
    assert message in refused("run", write(tmp_path / "RC", [comment("a")]), "--out", tmp_path / "out")
    assert snapshot(tmp_path / "out") == before
