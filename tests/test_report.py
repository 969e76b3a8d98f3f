import os
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from cascade_udfs.job.run import Run
from cascade_udfs.report import listing, subreddits
from cascade_udfs.report.page import FIGURES, report_files
from cascade_udfs.report.writing import results_of
from cascade_udfs.settings import Settings
from cascade_udfs.upkeep.report_tables import StoredTables
from tests.archives import comment, table, write
from tests.conftest import refused, succeed

HOSTILE = "=</script><img src=x onerror=alert(1)>$\\frac{$/../名"
FRAMES = (
    "summary",
    "compared",
    "monthly",
    "fits",
    "likelihood",
    "parameters",
    "by_size",
    "models",
    "calibration",
    "ccdf",
    "scores",
    "entropy",
    "surface",
    "ks",
)


@pytest.fixture(scope="module")
def results(study):
    with Run("report", Settings(out=str(study.out))) as run:
        return results_of(StoredTables(run.store, run.describe()), (), False)


@pytest.fixture(scope="module")
def large_report(results, tmp_path_factory):
    """With a sweep, 20,000 of 50,000 subreddits, and a name that tries to be markup, mathematics and a formula."""
    renamed = {name: getattr(results, name).replace({"subreddit": {"AskReddit": HOSTILE}}) for name in FRAMES}
    small = results.summary.iloc[[-1] * 20_000].assign(subreddit=[f"small{n}" for n in range(20_000)], cascades=1)
    renamed |= {"summary": pd.concat([renamed["summary"], small]), "subreddits": 50_000}
    sweep = pd.DataFrame(
        {"model": "degree", "gamma": [0, 1], "size": 9, "virality_mean": 3, "virality_low": 2, "virality_high": 4}
    )
    headlines = [
        row._replace(subreddit=row.subreddit.replace("AskReddit", HOSTILE), cascades=1_234_567_890)
        for row in results.overview.headlines
    ]
    renamed["overview"] = replace(results.overview, headlines=headlines)
    shown = [HOSTILE if name == "AskReddit" else name for name in results.shown]
    folder = tmp_path_factory.mktemp("report")
    for name, content in report_files(replace(results, shown=shown, sweep=sweep, **renamed)).items():
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture
def page():
    browser = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": 360, "height": 800})


def test_the_page_in_a_browser(large_report, page):
    problems, requests = [], []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda problem: problems.append(problem))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((large_report / "index.html").as_uri())

    def column(number):
        return page.locator(f"#subreddits tbody td:nth-child({number})").all_inner_texts()

    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * len(FIGURES)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert column(1)[:3] == ["all cascades", "science", HOSTILE] and len(column(1)) == 15
    that_matter = ".cards td, #subreddits td:nth-child(-n + 4), #parameters img, #by_size img, #monthly img"
    rights = page.eval_on_selector_all(that_matter, "all => all.map(each => each.getBoundingClientRect().right)")
    assert max(rights) <= page.evaluate("document.querySelector('h1').getBoundingClientRect().right")
    assert page.locator("#headlines td.title").nth(1).inner_text() == HOSTILE
    first_table = page.locator("#headlines tbody tr:first-child .estimate").all_inner_texts()
    assert [column(3)[1], column(4)[1]] == first_table and all(" to " in cell for cell in first_table)
    page.click("#subreddits th:has-text('Cascades')")
    assert column(2) == ["1"] * 15
    page.fill("#search", "r/SMALL1999")
    page.click("#subreddits th:has-text('Subreddit')")
    assert column(1) == ["small1999", *(f"small1999{digit}" for digit in range(10))]
    page.fill("#search", "small1")
    page.click("#next")
    assert page.inner_text("#range") == "16 to 30 of 11,111"
    assert not problems and all(url.startswith(large_report.as_uri()) for url in requests)


def test_the_files_beside_the_page(large_report):
    figures = {f"{name}.{form}" for name in FIGURES for form in ("svg", "pdf")}
    assert {path.name for path in large_report.iterdir()} == {*figures, "index.html"}
    assert "the 20,005 largest of 50,000 subreddits" in (large_report / "index.html").read_text()
    assert (large_report / "index.html").read_text().count("How to read this") == len(FIGURES) + 1


@pytest.mark.parametrize("rows", [0, 1])
def test_too_little_data_gives_a_sentence_for_each_figure(results, rows):
    cut = {name: getattr(results, name)[:0] for name in FRAMES}
    on_a_line = pd.DataFrame({"subreddit": "*", "size": [2, 3, 4], "depth": [1, 2, 3], "virality_mean": [1, 2.5, 4.5]})
    if rows:
        cut |= {"surface": on_a_line, **{n: getattr(results, n)[:1].assign(cascades=1) for n in ("ccdf", "entropy")}}
    files = report_files(replace(results, shown=["*"], overview=replace(results.overview, headlines=[]), **cut))
    assert set(files) == {"index.html"}
    assert len(re.findall(r'</h3>\s*<p class="instead">\w.+\.</p>', files["index.html"].decode())) == len(FIGURES)


def test_the_report_needs_only_the_summary_tables(study, tmp_path):
    out = shutil.copytree(study.out, tmp_path / "out", ignore=shutil.ignore_patterns("cascades", "replies", "threads"))
    succeed("report", "--out", out, "--subreddits", "NULL")
    drawn = (out / "report/ccdf.svg").read_text()
    assert "r/null" in drawn and "r/science" not in drawn and "r/science" in (study.out / "report/ccdf.svg").read_text()
    assert "no subreddit typo" in refused("report", "--out", out, "--subreddits", "typo", status=2)


def test_the_csv_has_every_subreddit_and_the_page_the_largest(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "PART_ROWS", 50)
    monkeypatch.setattr(subreddits, "MOST_EMBEDDED", 30)
    names = [HOSTILE, 'a,"b"', *(f"s{n * 7 % 400}" for n in range(400))]
    threads = [name for place, name in enumerate(names) for _ in range(1 + place % 3 + 9 * (place == 77))]
    rows = [comment(own, f"t3_{n}", f"t3_{n}", subreddit=name) for n, name in enumerate(threads) for own in "ab"]
    succeed("run", write(tmp_path / "RC", rows), "--out", tmp_path / "out", "--gamma=0,1", "--min-cascades", 10)
    best = table(tmp_path / "out", "fits").sort_values(["ks", "model"]).drop_duplicates("subreddit")
    wanted = table(tmp_path / "out", "summary").merge(best.drop(columns="cascades"), "left", "subreddit")
    wanted = wanted.sort_values(["cascades", "subreddit"], ascending=[False, True]).replace(HOSTILE, f"'{HOSTILE}")
    as_in_1_1 = "subreddit cascades comments size_median depth_median virality_median virality_rank model gamma ks"
    written = wanted[as_in_1_1.split()].to_csv(index=False).splitlines()
    lines = (tmp_path / "out/report/subreddits.csv").read_text("utf-8-sig").splitlines()
    assert [line.rsplit(",", 8)[0] for line in lines] == written
    assert "the 29 largest of 402 subreddits" in (tmp_path / "out/report/index.html").read_text()
    succeed("report", "--out", tmp_path / "out", "--subreddits", "S0,s21")
    assert "r/s21" in (tmp_path / "out/report/ccdf.svg").read_text()


def test_long_names_cannot_make_the_page_large(results):
    long = results.summary.iloc[[-1] * 20_000].assign(subreddit=[f"{n}{'<' * 500}" for n in range(20_000)])
    cut = {name: getattr(results, name)[:0] for name in FRAMES} | {"summary": long}
    cut["overview"] = replace(results.overview, headlines=[])
    assert len(report_files(replace(results, shown=["*"], **cut))["index.html"]) < 3_000_000
