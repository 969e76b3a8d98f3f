"""The manual's examples run, its links lead somewhere, and its column tables are those of the code."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

import cascade_udfs as cu
from cascade_udfs.cli import cascades
from cascade_udfs.job.plan import SOURCES, STEPS
from cascade_udfs.schemas import DIFFERENCES, GROUPS, PUBLIC
from tests.conftest import ROOT, succeed

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(spark, tmp_path_factory):
    """The working folder of a user who has run the demo."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("user"))
        shutil.copytree(ROOT / "docs", "docs")
        succeed("demo", "--gamma=-1:1.5:0.5", "--pool", 128)
        yield


def test_the_python_examples_give_what_the_page_says(demo):
    names = {}
    for example in examples(ROOT / "docs/python.md", "python"):
        exec(example, names)
    assert names["best"]["news"] == "two-step" and names["best"]["gardening"] == "degree"
    assert set(names["of_ten"]["size"]) == {10} and set(names["large"].subreddit) == {"debate", "news"}
    assert names["from_frame"].virality.equals(names["threads"].virality) and len(names["comparison"].groups) == 2
    assert sorted(names["cascades"].select("link_id", "virality", "orphans").collect()) == [
        ("t3_p", 2.5, 0),
        ("t3_q", 1, 1),
    ]
    assert sorted(names["scored"].collect()) == [("t3_p", 2.5), ("t3_q", 1)]
    assert sorted(names["with_all"].collect()) == sorted(names["cascades"].collect())


def test_the_tutorial_prints_what_it_shows(demo, capsys):
    names, shown = {}, 0
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(), re.DOTALL | re.MULTILINE):
        if language == "text":
            assert capsys.readouterr().out.split() == block.split()
            shown += 1
        elif language == "sh":
            succeed(*shlex.split(block)[1:], "--gamma=0,1", "--pool", 128)  # Nothing that it shows depends on these.
        else:
            exec(block, names)
    assert shown == 7 and all(map(os.path.getsize, ("thread.png", "people.png", "out/report/index.html")))
    gamma = names["results"].table("parameters", month="*", model="genealogy-1").set_index("subreddit")
    assert gamma.low.debate < -0.6 < gamma.high.debate and gamma.low.askanything < 0.9 < gamma.high.askanything


def test_the_demo_shows_its_bot_and_its_back_and_forth(demo):
    results = cu.open_results("cascades-demo")
    shares = results.table("summary").set_index("subreddit").reciprocal_share.drop("*")
    assert shares["debate"] > 0.8 and shares.drop("debate").max() < 0.25
    (warning,) = (sentence for sentence in results.findings if "--exclude-authors" in sentence)
    assert [name for name in shares.index if f"r/{name}" in warning] == ["helpdesk"]
    page = Path("cascades-demo/report/index.html").read_text()
    assert "--exclude-authors AutoModerator" in page and f"{shares['debate']:.0%} in r/debate" in page


def test_the_readmes_example_runs(demo, capsys):
    exec(*examples(ROOT / "README.md", "python"), {})
    assert "95% interval" in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "sh") and page != TUTORIAL], ids=lambda page: page.name
)
def test_the_commands_run(demo, page):
    for labels in examples(page, "csv"):
        Path("labels.csv").write_text(labels)
    commands = [shlex.split(line, comments=True) for example in examples(page, "sh") for line in example.splitlines()]
    for program, *words in commands:
        assert program == "cascades"
        succeed(*words)
        if "--save" in words:
            assert os.path.getsize(words[words.index("--save") + 1])


def test_every_option_is_in_the_manual():
    text = "".join(page.read_text() for page in PAGES)
    options = {name for command in cascades.commands.values() for option in command.params for name in option.opts}
    assert [name for name in options if name.startswith("--") and name not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def assert_written(name, lines):
    """`REWRITE_DOCS=1 scripts/test -k of_the_code` writes the part between a page's two comments again."""
    page = ROOT / "docs" / name
    wanted = re.sub(r"(?<=-->\n).*(?=<!--)", "\n".join(["", *lines]) + "\n", page.read_text(), flags=re.DOTALL)
    if os.environ.get("REWRITE_DOCS"):
        page.write_text(wanted)
    assert page.read_text() == wanted


def test_the_column_tables_are_those_of_the_code():
    lines = []
    for table in (*PUBLIC, GROUPS, DIFFERENCES):
        lines += [f"## {table.name}", "", table.meaning, "", "| column | type | meaning |", "|---|---|---|"]
        lines += [*(f"| `{column.name}` | {column.kind} | {column.meaning} |" for column in table.columns), ""]
    assert_written("tables.md", lines)


def test_the_steps_are_those_of_the_code():
    lines = ["| step | command | made from | options | writes |", "|---|---|---|---|---|"]
    for step in STEPS:
        sources = [f"the inputs' {name}" if name in SOURCES else name for name in (*step.needs, *step.reads)]
        options = [f"`--{name.replace('_', '-')}`" for name in step.settings]
        cells = [[step.name], [f"`{step.command}`"], sources, options, [f"`{name}/`" for name in step.tables]]
        lines.append(f"| {' | '.join(map(', '.join, cells))} |")
    assert_written("commands.md", [*lines, ""])


def test_each_command_that_has_an_out_has_a_file_for_spark_submit():
    for name, command in cascades.commands.items():
        if any("--out" in option.opts for option in command.params):
            assert f'main(["{name}", ' in (ROOT / "jobs" / f"{name}.py").read_text()
