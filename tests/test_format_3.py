"""The OUT that release 1.2.0 made, with its dumps gone. tests/formats/README.md says how it was made."""

import json
import shutil
import zlib

import pytest

from tests import oracle
from tests.archives import assert_same, record, snapshot, table, write
from tests.conftest import succeed
from tests.test_formats import FILES, FIT, FORMATS, MISTAKE, assert_as_from_nothing

pytestmark = pytest.mark.usefixtures("no_jvm")

AUTHORS = ["ann", "Bob", "cy", "AutoModerator", "[deleted]"]
WITHOUT_THE_BOT = ("--exclude-authors", "AutoModerator")


def with_author(row):
    return {**row, "author": AUTHORS[zlib.crc32(row["id"].encode()) % len(AUTHORS)]}


def files_of(*months):
    return {name: list(map(with_author, rows)) for name, rows in FILES.items() if name[8:10] in months}


def rows_of(*months):
    return [row for rows in files_of(*months).values() for row in rows]


def dumps(folder, *months):
    for name, rows in files_of(*months).items():
        write(folder / name, rows)
    return folder


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FORMATS / "v3", tmp_path / "out")


def test_it_is_read_unchanged(out):
    before = snapshot(out)
    shown = json.loads(succeed("status", "--out", out, "--json").out)
    assert shown["format_version"] == 3 and shown["rows"] == record(out)["rows"]
    assert "every file is there" in succeed("status", "--out", out, "--check").out
    assert_same(table(out, "cascades"), oracle.viewed_cascades(rows_of("01", "02"), exclude=["automoderator"]))
    assert snapshot(out) == before


def test_its_authors_give_another_view_and_undo_brings_a_file_back(out):
    succeed("undo", "--out", out)
    succeed("measure", "--out", out, "--nodes", "people")
    assert_same(table(out, "cascades"), oracle.viewed_cascades(rows_of("01", "02") + MISTAKE, people=True))


def test_a_further_month_knows_its_authors_again(out, tmp_path):
    options = ("--no-report", *FIT, *WITHOUT_THE_BOT)
    succeed("run", dumps(tmp_path / "third", "03"), "--out", out, *options)
    assert record(out)["stages"]["fit"]["laws_grown"] == 0
    assert_same(table(out, "cascades"), oracle.viewed_cascades(rows_of("01", "02", "03"), exclude=["automoderator"]))
    succeed("run", dumps(tmp_path / "all", "01", "02", "03"), "--out", tmp_path / "fresh", *options)
    assert_as_from_nothing(out, tmp_path / "fresh")
