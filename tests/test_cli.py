"""Arguments, settings and messages. Nothing here starts Spark."""

import errno
import io
import sys
import time
from dataclasses import fields

import pytest

import cascade_udfs as cu
from cascade_udfs import terminal
from cascade_udfs.cli import cascades
from cascade_udfs.engine.failures import explain
from cascade_udfs.job.run import Run
from cascade_udfs.notebook.options import KEYWORDS
from cascade_udfs.settings import PAPER_GRID, Settings
from tests.conftest import ROOT, refused, succeed


@pytest.fixture(autouse=True)
def no_spark(monkeypatch, tmp_path):
    monkeypatch.setattr(Run, "spark", property(lambda _: pytest.fail("Spark was started")))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def settings_of(monkeypatch):
    def parse(*words):
        seen = []
        monkeypatch.setattr("cascade_udfs.job.inputs.list_inputs", lambda run: seen.append(run.settings) or 1 / 0)
        refused("run", *words)
        return seen[0]

    return parse


def test_help_and_version():
    assert cu.__version__ in succeed("--version").out
    for name, command in cascades.commands.items():
        assert name in succeed("--help").out and command.help.split()[0] in succeed(name, "-h").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--gamma=nan", "finite"),
        ("--gamma=0:inf:1", "finite"),
        ("--gamma=-101", "finite"),
        ("--gamma=1:0:1", "TO at least FROM"),
        ("--gamma=0:1:0", "STEP"),
        ("--gamma=0:1:1e-9", "limit"),
        ("--gamma=0:50:0.01", "limit"),
        ("--gamma=one", "not a number"),
        ("--models genealogy", "unknown model"),
        ("--since 2017-13", "YYYY-MM"),
        ("--since 2018-01 --until 2017-01", "is after"),
        ("--replicates 0", "range"),
        ("--max-size 10001", "range"),
        ("--columns thread=x", "ROLE=NAME"),
        ("--max-bad-rows 200%", "share"),
        ("--encoding rot13", "not an encoding"),
        ("--conf hunter2", "KEY=VALUE"),
        ("--remote sc://127.0.0.1:1/;token=hunter2 --master local[1]", "either --remote or --master"),
        ("--remote 127.0.0.1:1/;token=hunter2", "Spark Connect URL"),
        ("--remote=", "Spark Connect URL"),
        ("--config nowhere.toml", "No such file"),
        ("", "no such file or folder"),
        ("--out s3a://key:hunter2@bucket/out", "may not hold a password"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_starts(tmp_path, words, message):
    said = refused("run", "missing", "--out", "out", *words.split(), status=2)
    assert message in said and "hunter2" not in said and not list(tmp_path.iterdir())


def test_other_mistakes(tmp_path):
    (tmp_path / "empty").mkdir()
    assert "no data files" in refused("run", "empty", "--out", "out")
    assert all("holds no run yet" in refused(name, "--out", "out") for name in ("status", "measure", "fit", "report"))
    assert "limit" in refused("sweep", "--out", "out", "--size", 10**8, status=2)
    assert "limit" in refused("grow", "--model", "genealogy-max", "--gamma=-30", "--size", 10**6, status=2)
    assert not (tmp_path / "out").exists()


def test_the_command_line_wins_over_the_file(tmp_path, settings_of):
    (tmp_path / "c.toml").write_text(
        'inputs = "dumps"\nout = "o"\nseed = 3\nmin-cascades = 5\ncomplete_only = true\ngamma = [1, 0.5]\nsize = 9\n'
        'subreddits = ["r/A", "b"]\n[columns]\nid = "x"\n[conf]\nspark.a = 1\n"spark.b" = true\n',
        encoding="utf-8-sig",
    )
    found = settings_of("--config", "c.toml", "--seed", 4, "--conf", "spark.a=2")
    assert (found.inputs, found.out, found.seed, found.min_cascades, found.complete_only) == (
        ("dumps",),
        "o",
        4,
        5,
        True,
    )
    assert (found.gamma, found.subreddits, found.columns) == ((0.5, 1.0), ("a", "b"), {"id": "x"})
    assert found.conf == {"spark.a": "2", "spark.b": "true"} and found.for_record()["conf"] == ["spark.a", "spark.b"]


@pytest.mark.parametrize(
    ("text", "message"), [("sead = 1", "Did you mean 'seed'"), ("seed = 1.5", "integer"), ("[", "not TOML")]
)
def test_a_wrong_file_of_settings(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    assert message in refused("fit", "--out", "out", "--config", "c.toml", status=2)


@pytest.mark.parametrize(
    "parameters",
    ["", "/", "/;token=hunter2", ";token=hunter2", "/;user_id=hunter2;token=a:b@hunter2", "/;a=b c;token=hunter2"],
)
def test_the_parameters_of_a_remote_are_secrets(settings_of, parameters):
    url = f"sc://127.0.0.1:1{parameters}"
    settings = settings_of("dumps", "--out", "out", "--remote", url)
    assert settings.remote == url
    assert settings.for_record()["remote"] == "sc://127.0.0.1:1"
    assert "hunter2" not in repr(settings)
    said = explain(RuntimeError(f"cannot reach '{url}' today"), {})
    assert "hunter2" not in said
    assert "'sc://127.0.0.1:1" in said and "' today" in said


def test_remote_is_offered_wherever_master_is():
    for command in cascades.commands.values():
        names = {option.name for option in command.params}
        assert ("remote" in names) == ("master" in names)
    with pytest.raises(ValueError, match="either remote or master"):
        cu.run("dumps", out="out", remote="sc://127.0.0.1:1", master="local[1]")


@pytest.mark.parametrize("command", KEYWORDS)
def test_a_function_takes_the_settings_that_its_command_does(command):
    settings = {"config", *(setting.name for setting in fields(Settings))}
    if command == "study":  # It has those of `run`, but for those of OUT and of starting Spark.
        settings -= {"out", "readers", "on_change", "master", "remote", "conf"}
    of_the_command = {option.name for option in cascades.commands[command.replace("study", "run")].params}
    assert {option.name for option in KEYWORDS[command]} == of_the_command & settings


def test_the_papers_preset(settings_of):
    found = settings_of("dumps", "--out", "out", "--config", ROOT / "conf/paper.toml")
    assert found.subreddits == ("bitcoin", "conspiracy", "history", "science", "sports")
    assert (found.since, found.until, found.gamma, len(found.cells)) == ("2017-01", "2017-12", PAPER_GRID, 753)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (
            OSError(errno.ENOSPC, "No space left on device", "/mnt/o/_cascades_store/x"),
            "the disk that holds OUT (/mnt/o)",
        ),
        (
            RuntimeError("x\nOSError: [Errno 28] No space left on device: '/o/_cascades_store/y'"),
            "the disk that holds OUT (/o)",
        ),
        (
            RuntimeError("x\n\tat y\nCaused by: java.io.IOException: No space left on device\n\tat z"),
            "Spark's scratch disk is full",
        ),
        (
            RuntimeError("x\norg.apache.spark.memory.SparkOutOfMemoryError: Unable to acquire"),
            "Spark ran out of memory",
        ),
        (
            RuntimeError("x\njava.lang.UnsupportedOperationException: getSubject is not supported"),
            "this Spark cannot run on Java 23",
        ),
        (RuntimeError("Traceback\n  File x\ncascade_udfs.errors.CascadesError: too big\n\n\tat y"), "too big"),
        (
            RuntimeError("ModuleNotFoundError: No module named 'numba'\n\tat y"),
            "the executors' Python has no module numba",
        ),
        (RuntimeError("x\nCaused by: a.BException: hunter2! s3://k:pw@b/f?t=u\n\tat y"), "*** s3://b/f (--verbose"),
    ],
)
def test_a_failure_is_one_line_with_no_secret(error, message):
    said = explain(error, {"spark.hadoop.fs.s3a.secret.key": "hunter2!"})
    assert said.startswith(message) and "\n" not in said


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_lines_elsewhere(monkeypatch, is_terminal):
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), {"isatty": lambda _: is_terminal})())
    monkeypatch.setattr(terminal, "_FIRST_LINE_AFTER", 0)
    with terminal.Terminal().progress("ingest", 4_000_000, "B") as show:
        show(1_000_000)
        assert "left" not in sys.stderr.getvalue()
        monkeypatch.setattr(terminal, "_LEAST_SECONDS", 0)
        time.sleep(0.05)
        show(2_000_000)
    terminal.Terminal().warn("a\x1b[31m name")
    said = sys.stderr.getvalue()
    assert ("\r" in said) == is_terminal
    assert ("50% of 4.00MB, 00:00 left" in said) != is_terminal
    assert "a\\x1b[31m" in said
