import os
import time
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import hypothesis
import pytest

from cascade_udfs.cli import main
from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.job.run import Run
from cascade_udfs.settings import Settings
from tests import archives

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.register_profile("long", deadline=None, database=None, max_examples=5000)
hypothesis.settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

# A zone far from UTC, so that any use of the machine's own shows.
os.environ["TZ"] = "Pacific/Kiritimati"
time.tzset()
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

ROOT = Path(__file__).parents[1]
JARS = ROOT / ".hadoop"
SMALL_GRID = ("--gamma=-1:2:0.5", "--min-cascades", "60")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With two processes, one takes all the tests that start Spark, so that only one Spark runs at a time."""
    for item in items:
        slow = item.get_closest_marker("slow")
        starts_spark = "spark" in item.fixturenames or (slow and slow.kwargs.get("spark", True))
        item.add_marker(pytest.mark.xdist_group("spark" if starts_spark else item.path.stem))


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data():
    """Real files with the right answers, which are not part of the project."""
    folder = Path(os.environ.get("CASCADES_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "expected").is_dir():
        pytest.skip("no real data; CASCADES_DATA names its folder")
    return folder


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One Spark for the suite. Commands that run in this process use it."""
    from cascade_udfs.engine.sessions import spark_session

    s3a = {"spark.jars": ",".join(map(str, JARS.glob("s3a/*.jar")))} if version("pyspark").startswith("3.5") else {}
    conf = {**s3a, "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse"))}
    with spark_session(Settings(out="", master="local[2,2]", conf=conf)) as session:
        session.conf.set("spark.sql.shuffle.partitions", "3")
        yield session


@pytest.fixture
def no_jvm(monkeypatch):
    """Commands run their tasks in this process."""
    monkeypatch.setattr(Run, "engine", LocalEngine(cores=2))


def call(*words):
    """Run the command in this process."""
    from contextlib import redirect_stderr, redirect_stdout
    from io import StringIO

    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err, pytest.raises(SystemExit) as end:
        main([str(word) for word in words])
    return Result(end.value.code, out.getvalue(), err.getvalue())


def succeed(*words):
    result = call(*words)
    assert result.status == 0, result.err
    return result


def refused(*words, status=1):
    """The message of a command that must fail."""
    result = call(*words)
    assert result.status == status, result
    assert "Traceback" not in result.err and "\tat " not in result.err
    return result.err


class Study(NamedTuple):
    rows: list
    dumps: Path
    out: Path
    said: Result


@pytest.fixture(scope="session")
def study(spark, tmp_path_factory):
    """One whole run on an untidy made-up archive. Tests that change its OUT take a copy."""
    folder = tmp_path_factory.mktemp("study")
    rows = archives.untidy_rows(seed=1, threads=900)
    archives.write_months(folder / "dumps", rows)
    said = succeed("run", folder / "dumps", "--out", folder / "out", *SMALL_GRID)
    return Study(rows, folder / "dumps", folder / "out", said)
