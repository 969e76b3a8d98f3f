"""Writes the tutorial's files and the manual's pictures again. Run `cascades demo` first, in the same folder."""

import shutil
from io import BytesIO
from itertools import cycle
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

import cascade_udfs as cu
from cascade_udfs.demo.made_up import Planted, made_up_rows
from cascade_udfs.report.style import styled
from cascade_udfs.report.tree_picture import draw_trees
from cascade_udfs.trees.labels import base36
from cascade_udfs.trees.single import Tree

DOCS = Path(__file__).parent
PLANTED = (
    Planted("askanything", "genealogy-1", {"gamma": 0.9}, 100, typical_size=14),
    Planted("debate", "genealogy-1", {"gamma": -0.6}, 100, typical_size=4, answers_back=0.9),
)
TITLES = {"askanything": "How do {} work?", "debate": "Are {} overrated?"}
TOPICS = ("bicycles", "elections", "exams", "libraries", "mortgages", "podcasts", "robots")
DRAWN_THREAD = "t3_5m0052"


def write_tutorial_files() -> None:
    """Write the comments and the posts that the tutorial reads."""
    rows = made_up_rows(PLANTED, months=1, seed=1, largest=60, has_authors=True)
    is_top_level = rows.parent_id < 0
    for name in ("link_id", "id", "parent_id"):
        rows[name] = base36(rows[name].abs())
    rows["link_id"] = "t3_" + rows.link_id
    rows["parent_id"] = rows.link_id.where(is_top_level, "t1_" + rows.parent_id)
    shared = ["created_utc", "subreddit", "author"]
    rows.loc[~rows.is_post, ["link_id", "id", "parent_id", *shared]].to_csv(DOCS / "comments.csv", index=False)

    posts = rows.loc[rows.is_post, ["id", *shared]]
    titles = []
    for subreddit, topic in zip(posts.subreddit, cycle(TOPICS)):
        titles.append(TITLES[subreddit].format(topic))
    posts.assign(title=titles).to_csv(DOCS / "posts.csv", index=False)


def first_screen() -> None:
    """Photograph the top of the demo's report for the README. This needs Chromium."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 860, "height": 1000})
        page.goto(Path("cascades-demo/report/index.html").resolve().as_uri())
        bottom = page.locator("#findings li").first.evaluate("finding => finding.getBoundingClientRect().bottom")
        photograph = page.screenshot(clip={"x": 0, "y": 0, "width": 860, "height": bottom + 6})
    Image.open(BytesIO(photograph)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(DOCS / "report.png")


def main() -> None:
    write_tutorial_files()
    shapes = ([-1, 0, 0, 1, 2], [-1, 0, 1, 2, 3])
    titles = [f"virality {each.virality:g}\nWiener index {each.wiener:g}" for each in map(cu.measure, shapes)]
    files = [DOCS / "comments.csv", DOCS / "posts.csv"]
    figures = {
        "two-trees": draw_trees([Tree(np.array(shape), [""] * len(shape)) for shape in shapes], titles),
        "tutorial": cu.draw(files, DRAWN_THREAD, by_person=True),
        "tutorial-people": cu.draw(files, DRAWN_THREAD, by_person=True, nodes="people"),
    }
    with styled():
        for name, figure in figures.items():
            figure.savefig(DOCS / f"{name}.svg", metadata={"Date": None})
    shutil.copy("cascades-demo/report/ccdf.svg", DOCS / "demo-ccdf.svg")
    first_screen()


if __name__ == "__main__":
    main()
