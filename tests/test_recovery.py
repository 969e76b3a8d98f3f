"""Mistakes and mishaps between runs: none loses a row, and none leaves an OUT stuck."""

import json
import shutil

import pytest

from cascade_udfs.job import updating
from tests.archives import comment, json_lines, snapshot, table, write
from tests.conftest import refused, succeed
from tests.test_months import update

pytestmark = pytest.mark.usefixtures("spark")


@pytest.fixture(scope="module")
def two_inputs(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recovery")
    update(write(folder / "in/a", [comment("a")]), folder / "out")
    shutil.copytree(folder / "out/_cascades_store", folder / "backup")
    update(write(folder / "in/b", [comment("b", "t1_a")]), folder / "out")
    return folder


@pytest.fixture
def out(two_inputs, tmp_path):
    return shutil.copytree(two_inputs / "out", tmp_path / "out")


def sizes(out):
    return table(out, "cascades")["size"].tolist()


def statuses(out):
    return [each["status"] for each in json.loads(succeed("status", "--out", out, "--json").out)["inputs"]]


def test_forget_does_not_take_its_inputs_from_a_file_of_settings(two_inputs, out, tmp_path):
    (tmp_path / "study.toml").write_text(f'inputs = ["{two_inputs}/in"]\nout = "{out}"')
    assert "Missing argument" in refused("forget", "--config", tmp_path / "study.toml", status=2)
    assert sizes(out) == [3]


def test_a_state_from_an_old_backup_deletes_nothing_unasked(two_inputs, out):
    shutil.rmtree(out / "_cascades_store")
    shutil.copytree(two_inputs / "backup", out / "_cascades_store")
    before = snapshot(out)
    assert "older than the rest" in refused("measure", "--out", out) and snapshot(out) == before
    (out / "run.json").unlink()
    for name in ("cascades", "rejects"):
        shutil.rmtree(out / name)
    succeed("measure", "--out", out)
    assert sizes(out) == [2]


def test_a_stopped_forget_is_finished_by_the_same_command(two_inputs, out, monkeypatch):
    def full_disk(run):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(updating, "refresh", full_disk)
        refused("forget", two_inputs / "in/b", "--out", out)
    assert sizes(out) == [3]
    succeed("forget", two_inputs / "in/b", "--out", out)
    assert sizes(out) == [2] and "holds no input" in refused("forget", two_inputs / "in/b", "--out", out, status=2)


def test_a_damaged_file_is_judged_again_only_under_other_settings(out, tmp_path):
    (tmp_path / "c").write_bytes(json_lines([comment("c"), comment(None)]))
    for options, status, size in (
        (["--on-damage", "salvage"], "salvaged", 4),
        (["--on-damage", "skip"], "skipped", 3),
        (["--on-damage", "skip", "--max-bad-rows", 1], "read", 4),
    ):
        update(tmp_path / "c", out, *options)
        assert sorted(statuses(out)) == sorted(["read", "read", status]) and sizes(out) == [size]
        assert "Nothing new" in succeed("ingest", tmp_path / "c", "--out", out, *options).out


def test_a_file_with_nothing_to_salvage_is_read_once_and_can_be_forgotten(out, tmp_path):
    (tmp_path / "c").write_text("<html>")
    words = ("ingest", tmp_path / "c", "--out", out, "--on-damage", "salvage")
    assert "Nothing new" not in succeed(*words).out and "Nothing new" in succeed(*words).out
    succeed("forget", tmp_path / "c", "--out", out)
    assert statuses(out) == ["read", "read"]
