import pytest

from cascade_udfs.errors import CascadesError
from cascade_udfs.job.inputs import OUTPUTS
from cascade_udfs.readers.sources.discover import find_inputs, is_named_by
from cascade_udfs.readers.sources.files import InputFile, Location
from cascade_udfs.store.layout import PRIVATE
from cascade_udfs.upkeep.ingest import reading

DATA = [
    "100% [é]/RC_1.zst",
    "a/part-00000",
    "b/deep/er/part-00000",
    "changelog_comments.zst",
    "notes.txt",
    "sha_comments.zst",
]
BESIDE = [
    "a/_SUCCESS",
    "a/.part-00000.crc",
    ".git/config",
    "README.md",
    "sha256sums.txt",
    "RC.zst.sha256",
    "x.torrent",
    "changelog_comments.zst.sha256",
    "._a_comments.zst",
]
OF_AN_OUT = [f"out/{PRIVATE}/lock", "out/cascades/part-1.parquet", "out/run.json"]
UNFINISHED = ["RC_2.zst.part", "RC_3.zst", "RC_4.zst.crdownload"]


@pytest.fixture
def found(tmp_path):
    for name in [*DATA, *BESIDE, *OF_AN_OUT, *UNFINISHED, "RC_3.zst.aria2"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")
    (tmp_path / "b" / "loop").symlink_to(tmp_path)

    def find(*inputs, part="files"):
        result = getattr(find_inputs([given.format(tmp_path) for given in inputs], OUTPUTS), part)
        return [getattr(each, "name", each).removeprefix(f"{tmp_path}/") for each in result]

    return find


def test_a_folder_is_searched_at_every_depth(found):
    assert found("{}") == found("{}", "file://{}/a", "{}/b/loop/notes.txt") == DATA
    assert found("{}", part="unfinished") == UNFINISHED


def test_globs_and_names_that_look_like_them(found):
    assert found("{}/100% [é]") == found("{}/100% [é]/RC_?.*") == found("file://{}/100%25%20[é]") == DATA[:1]
    assert found("{}/[ab]/**/part-*") == DATA[1:3]
    assert found("{}/out/**/*.parquet") == []
    assert found("{}/nothing", "{}/*.csv", part="missing") == ["nothing", "*.csv"]


def test_what_cannot_be_read_rightly_is_named(found, tmp_path):
    (tmp_path / "a" / "RC_9.zst").symlink_to("gone")
    with pytest.raises(CascadesError, match=r"RC_9\.zst: a broken link"):
        found("{}/a")
    (tmp_path / "b/deep/_delta_log").mkdir()
    with pytest.raises(CascadesError, match="Delta Lake"):
        found("{}/b/deep")


def test_names_of_files_that_are_gone():
    assert all(is_named_by("/d/x/RC_1.zst", given) for given in ("/d", "/d/x/RC_1.zst", "/d/*/RC_*", "/d/**/*.zst"))
    assert not any(is_named_by("/d/x/RC_1.zst", given) for given in ("/d/x/RC", "/d/*.zst", "/dx", "/d/**/1.zst"))


def test_a_name_holds_no_secret():
    location = Location.parse("s3a://key:se/cret@bucket/a b/RC_?.zst?endpoint_override=host")
    assert location.name == "s3://bucket/a b/RC_?.zst" and "cret" not in repr(location)


def test_the_biggest_files_start_first_and_small_ones_share_a_task():
    files = [InputFile(Location(f"/{size}"), size, 0) for size in (5, 10**9, 7, 10**10, 6)]
    tasks = reading._tasks(dict(enumerate(files)), 2)
    assert [[share.file.size for share in task] for task in tasks] == [[10**10], [10**9], [5, 7, 6]]
