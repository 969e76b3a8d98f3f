"""`cu.draw` and `cascades show`. Trees are read back from the pictures, and checked against the oracle's."""

import json
import shlex
import shutil
from collections import Counter

import networkx as nx
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from scipy import stats

import cascade_udfs as cu
from cascade_udfs.report.style import render
from tests import archives, oracle
from tests.archives import JANUARY, comment
from tests.conftest import ROOT, refused, succeed

pytestmark = [pytest.mark.usefixtures("no_jvm"), pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")]

DAY = 86_400
ROWS = archives.with_authors(archives.untidy_rows(seed=5, threads=40))
CASCADES = oracle.viewed_cascades(ROWS)
LINK = CASCADES.query("orphans > 0 and post_utc > 0").sort_values("size").link_id.iloc[-1]
# Each view as keywords, and as the oracle takes it.
VIEWS = [
    ({}, {}),
    ({"orphans": "drop"}, {"drop": True}),
    ({"nodes": "people"}, {"people": True}),
    ({"exclude_authors": "u/Bob"}, {"exclude": ["bob"]}),
    ({"max_age": "1d", "nodes": "people"}, {"max_age": DAY, "people": True}),
]


def flags(keywords):
    return [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]


def oracles_thread():
    (link, post, comments) = next(thread for thread in oracle.threads(ROWS) if thread[0] == LINK)
    nodes = comments | {"post": post}
    authors = {node: oracle.person(row["author"]) for node, row in nodes.items() if oracle.person(row["author"])}
    times = {node: row["created_utc"] for node, row in nodes.items()}
    return oracle.Thread(oracle.parents_in(link, comments), times, authors)


def tree_in(figure):
    """The tree that a figure's lines make. Each node has the legend's label for the last mark that was put on it."""
    tree = nx.DiGraph()
    for drawn in figure.axes[0].collections:
        if isinstance(drawn, LineCollection):
            tree.add_edges_from((tuple(above), tuple(below)) for above, below in drawn.get_segments())
        else:
            tree.add_nodes_from(map(tuple, drawn.get_offsets()), label=drawn.get_label())
    return tree


def shape_of(tree):
    """Equal for two rooted trees only if they have one shape. `nx.is_isomorphic` takes hours on a wide tree."""
    root = next(nx.topological_sort(tree))
    return nx.to_nested_tuple(tree.to_undirected(), root, canonical_form=True)


def texts_in(figure):
    return [figure.axes[0].get_title(), *(text.get_text() for text in figure.legends[0].get_texts())]


@pytest.fixture(scope="module")
def dump(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dumps")
    archives.write_months(folder, ROWS)
    return folder


def measured(dump, out, *options):
    succeed("ingest", dump, "--out", out)
    succeed("measure", "--out", out, *options)
    return out


def shown(out, *options, link=LINK):
    return json.loads(succeed("show", link, "--out", out, "--json", *options).out)


def assert_scores(facts, view):
    _, wanted = oracle.viewed(oracles_thread(), **view)
    del wanted["nested"]
    assert {name: facts[name] for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize("by_person", [False, True])
@pytest.mark.parametrize(("keywords", "view"), VIEWS)
def test_the_picture_is_the_oracles_tree(dump, keywords, view, by_person):
    figure = cu.draw(dump, f"https://www.reddit.com/r/x/comments/{LINK[3:]}/a_title/", by_person, **keywords)
    wanted, scores = oracle.viewed(oracles_thread(), **view)
    drawn = tree_in(figure)
    assert shape_of(drawn) == shape_of(wanted) and all(label for _, label in drawn.nodes(data="label"))
    assert f"virality {scores['virality']:.2f}" in texts_in(figure)[0]
    for name in ("bob", "ann", "automoderator", "lurker", "passer"):
        assert name not in " ".join(texts_in(figure)).lower()


def crowd():
    """A chain. The poster wrote 2 comments, then eight people wrote 1 to 8 each, and 3 have no known author."""
    authors = ["op", "op", None, "[deleted]", "[removed]"]
    for number in range(1, 9):
        authors += [f"user{number}"] * number
    rows = [{"id": "p", "title": "", "author": "OP", "created_utc": JANUARY}]
    parent = "t3_p"
    for place, author in enumerate(authors):
        rows.append(comment(f"c{place}", parent, "t3_p") | {"author": author, "created_utc": JANUARY + place})
        parent = f"t1_c{place}"
    return rows, ["op", *authors]


def test_the_poster_and_the_busiest_five_each_have_a_colour_and_a_shape():
    rows, authors = crowd()
    figure = cu.draw(rows, "p", by_person=True)
    wanted = {
        "op": "the poster: 2 comments",
        **{f"user{8 - place}": f"person {letter}: {8 - place} comments" for place, letter in enumerate("ABCDE")},
        **dict.fromkeys(["user1", "user2", "user3"], "3 others"),
    }
    from_the_top = sorted(tree_in(figure).nodes(data="label"), key=lambda node: node[0][1])
    assert [label for _, label in from_the_top] == [wanted.get(author, "unknown author") for author in authors]

    marks = [drawn for drawn in figure.axes[0].collections if isinstance(drawn, PathCollection)]
    assert len({tuple(mark.get_facecolor()[0]) for mark in marks}) == len(marks) == 8
    assert len({mark.get_paths()[0].vertices.tobytes() for mark in marks}) == 7  # The last two are round.

    in_people = cu.draw(rows[::-1], "p", by_person=True, nodes="people")
    assert texts_in(in_people)[1:] == texts_in(figure)[1:]
    assert Counter(dict(tree_in(in_people).nodes(data="label")).values())["unknown author"] == 3


def test_ids_of_other_kinds():
    frame = pd.DataFrame({"link_id": "at://x/Post", "id": ["at://A", "at://B"], "parent_id": [None, "at://A"]})
    assert len(tree_in(cu.draw(frame, "at://x/Post"))) == 3
    numbered = pd.DataFrame({"link_id": [77, 77, 78], "id": [1, 2, 3], "parent_id": [None, 1, None]})
    for link_id, size in cu.measure_cascades(numbered)[["link_id", "size"]].values:
        assert len(tree_in(cu.draw(numbered, link_id))) == size
    assert len(tree_in(cu.draw(numbered, numbered.link_id[0]))) == 3


def test_what_cannot_be_drawn_says_why():
    rows, _ = crowd()
    unsigned = [comment("a", "t3_p", "t3_p")]
    for given, link_id, keywords, why in [
        (rows, "q", {}, "there is no thread t3_q"),
        (rows, "not an id", {}, "is not a thread's id"),
        (rows, "p", {"colour": True}, "there is no option colour"),
        (rows, "p", {"exclude_authors": "op"}, "no node but the post in this view"),
        (rows[:1], "p", {}, "t3_p has no comments, so"),
        (unsigned, "p", {"by_person": True}, 'so by_person cannot be used.*columns="author=NAME"'),
        (unsigned, "p", {"nodes": "people"}, 'so nodes="people" cannot be used'),
    ]:
        with pytest.raises(cu.CascadesError, match=why):
            cu.draw(given, link_id, **keywords)
    with pytest.warns(cu.CascadesWarning, match="nothing in t3_p is by nobody"):
        cu.draw(rows, "p", exclude_authors="nobody,user8")
    with pytest.warns(cu.CascadesWarning, match="max_age keeps those with none"):
        cu.draw([{"link_id": "p", "id": "a", "parent_id": None}], "p", max_age="1h")


def test_show_gives_no_rank_in_another_view(dump, tmp_path):
    out = measured(dump, tmp_path / "out")
    for keywords, view in VIEWS[1:]:
        facts = shown(out, *flags(keywords))
        assert_scores(facts, view)
        assert facts["virality_rank"] is None and facts["same_size"] is None
    assert shown(out, "--nodes", "comments") == shown(out)
    said = succeed("show", LINK, "--out", out, "--max-age", "24h").out
    assert "--max-age 1d" in said and "another view" in said and "participants" in said


def test_show_follows_the_view_of_its_out(dump, tmp_path):
    out = measured(dump, tmp_path / "out", "--nodes", "people", "--exclude-authors", "bob")
    view = {"people": True, "exclude": ["bob"]}
    facts = shown(out)
    assert_scores(facts, view)
    assert facts["view"] == {"orphans": "attach", "exclude_authors": ["bob"], "max_age": None, "nodes": "people"}
    peers = oracle.viewed_cascades(ROWS, **view).query("size == @facts['size']").virality
    assert facts["same_size"] == len(peers)
    assert facts["virality_rank"] == pytest.approx(stats.percentileofscore(peers, facts["virality"], "mean") / 100)
    assert_scores(shown(out, "--nodes", "comments"), {"exclude": ["bob"]})
    assert_scores(shown(out, "--exclude-authors", ""), {"people": True})


def test_show_gives_real_threads_their_expected_rows_in_every_view(data, tmp_path):
    out = measured(data / "modern", tmp_path / "out")
    expected = pd.read_parquet(data / "expected/modern.parquet")
    as_it_is = expected[expected.options == ""].set_index("link_id")["size"]
    for options, rows in expected.groupby("options"):
        rows = rows.drop(columns="options").set_index("link_id")
        most_changed = (as_it_is - rows["size"]).idxmax()
        for link in (most_changed, rows.depth.idxmax(), rows.anonymous.idxmax()):
            facts = shown(out, *shlex.split(options), link=link)
            assert {name: facts[name] for name in rows} == rows.loc[link].to_dict(), options


def test_show_saves_the_picture_that_draw_gives(dump, tmp_path):
    out = measured(dump, tmp_path / "out")
    succeed("show", LINK, "--out", out, "--by-person", "--save", tmp_path / "t.png")
    assert (tmp_path / "t.png").read_bytes() == render(cu.draw(dump, LINK, by_person=True), "png")
    assert "Add --save" in refused("show", LINK, "--out", out, "--by-person", "--save", tmp_path / "t.csv", status=2)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_an_older_out_has_times_and_no_authors(version, tmp_path):
    out = shutil.copytree(ROOT / "tests/formats" / version, tmp_path / "out")
    rows = json.loads((ROOT / "tests/formats/rows.json").read_text())
    files = archives.by_file(rows)
    held = [row for name in files if name[8:10] in ("01", "02") for row in files[name]]
    whole, early = (oracle.viewed_cascades(held, max_age=age).set_index("link_id")["size"] for age in (None, DAY))
    link = (whole - early).idxmax()
    facts = json.loads(succeed("show", link, "--out", out, "--json", "--max-age", "1d").out)
    assert facts["size"] == early[link] < whole[link] and facts["participants"] is None
    for options in (["--nodes", "people"], ["--exclude-authors", "bob"], ["--by-person", "--save", tmp_path / "t.png"]):
        assert f"no author of {link} is known" in refused("show", link, "--out", out, *options)
