import gzip
import io
import json
import re
from contextlib import suppress

import dendropy
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cascade_udfs as cu
from cascade_udfs.errors import Damage
from cascade_udfs.readers.phylogeny import read_trees
from cascade_udfs.trees.export import to_newick
from cascade_udfs.trees.single import Tree, measure_ordered
from tests import oracle
from tests.conftest import refused, succeed
from tests.test_damage import mutations
from tests.test_metrics import trees


def parsed(content):
    return list(read_trees(io.BytesIO(content if isinstance(content, bytes) else content.encode())))


def nested(parents, labels, node=0):
    children = [nested(parents, labels, child) for child, parent in enumerate(parents) if parent == node]
    decoys = {"attrs": {"name": "x", "children": [{}], "tree": {}}, "note": '"children": [{'}
    return {"name": labels[node], **decoys, "children": children or None, "after": {"a": [{}]}}


def dendropys(parents, labels, schema, **options):
    tree = dendropy.Tree()
    nodes = [tree.seed_node]
    for node, parent in enumerate(parents[1:], 1):
        nodes.append(nodes[parent].new_child(edge_length=1e-5))
        nodes[-1].annotations.add_new("range", "{1,(2)}")
        if node not in parents:
            nodes[-1].taxon = tree.taxon_namespace.new_taxon(labels[node])
    return tree.as_string(schema, suppress_annotations=False, preserve_spaces=True, **options)


FORMS = {
    "newick": lambda p, labels: dendropys(p, labels, "newick"),
    "nexus": lambda p, labels: dendropys(p, labels, "nexus", translate_tree_taxa=True),
    "nexus without its first line": lambda p, labels: dendropys(p, labels, "nexus").replace("#NEXUS", ""),
    "auspice 1": lambda p, labels: json.dumps(nested(p, labels)),
    "auspice 2": lambda p, labels: gzip.compress(
        json.dumps({"meta": {"name": "m"}, "tree": nested(p, labels)}, indent=1).encode()
    ),
    "edges": lambda p, labels: pd.DataFrame({"child": labels, "parent": ["", *(labels[i] for i in p[1:])]})[
        ::-1
    ].to_csv(),
    "our newick": lambda p, labels: to_newick(Tree(pd.array(p).to_numpy(), labels), {1}).encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
@given(parents=trees.filter(lambda parents: 1 < len(parents) < 25), odd=st.text("a '(),:;[]é", max_size=4))
def test_every_form_gives_the_tree_and_its_tips(form, parents, odd):
    labels = [f"n{odd}{node}" for node in range(len(parents))]
    (tree,) = parsed(FORMS[form](parents, labels))
    assert measure_ordered(tree.parents) == oracle.metrics(oracle.graph(parents))
    assert {label for node, label in enumerate(labels) if node not in parents} <= set(tree.labels)


@pytest.mark.parametrize("form", ["newick", "nexus", "auspice 1", "edges"])
@given(data=st.data())
def test_fuzzed_files_are_trees_or_refused(form, data):
    content = FORMS[form]([-1, 0, 0, 1, 1], list("abcde")).encode()
    try:
        found = parsed(data.draw(mutations(content)))
    except Damage as damage:
        assert str(damage)
        return
    assert all(tree.parents[0] == -1 and all(0 <= p < n for n, p in enumerate(tree.parents[1:], 1)) for tree in found)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("(witches'-broom:1,B'a2:2)0.9:0;", ["0.9", "witches'-broom", "B'a2"]),
        ("[&R] ((a)[a [nested], (comment)],'it''s')", ["", "", "a", "it's"]),
        (b"(caf\xe9,Homo sapiens);", ["", "café", "Homo sapiens"]),
        ("(,);", ["", "", ""]),
        ("a;", ["a"]),
        ("# edges\na b\nb  c\n", ["a", "b", "c"]),
        ("a,b\n", ["a", "b"]),
        ("node,parent\n0,-1\n1,0\n2,0\n", ["0", "1", "2"]),
        ("id,source,target\n1,a,b\n2,b,c\n", ["a", "b", "c"]),
        ("root,parent\nparent,child\nchild,grandchild\n", ["root", "parent", "child", "grandchild"]),
        ("gi|1 gi|2\ngi|1 gi|3\n", ["gi|1", "gi|2", "gi|3"]),
        ("((GOOSE,DUCK),HEN);\nEnd;", ["", "", "GOOSE", "DUCK", "HEN"]),
    ],
)
def test_labels_as_people_write_them(text, labels):
    assert [list(tree.labels) for tree in parsed(text)] == [labels]


def test_deep_and_wide_trees():
    deep = ["(" * 10_000 + "a" + ")" * 10_000 + ";", '{"tree":' + '{"children":[' * 10_000 + "{}" + "]}" * 10_000 + "}"]
    assert [measure_ordered(parsed(text)[0].parents).depth for text in deep] == [10_000] * 2
    assert measure_ordered(parsed(f"({','.join(map(str, range(100_000)))});")[0].parents).leaves == 100_000
    with pytest.raises(RecursionError):  # The reason for a parser of our own.
        dendropy.Tree.get(data=deep[0], schema="newick")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(a,b);\n((a,b),c;", "line 2, column 1: this '(' is never closed"),
        ("(a,b));", "column 6: this ')' closes nothing"),
        ("(a,b),(c,d);", "two roots"),
        ("(a,b)\n(c,d);", "line 2, column 1: a second root"),
        ("(a:1 b:2);", "a comma is missing"),
        ("(a[x,b);", "never closed"),
        ("a,b\nc,d\n", "line 2: not a tree: it has 2 roots"),
        ("r,x\na,b\nb,a\n", "line 3: not a tree: 'a' is on a cycle"),
        ("a,c\nb,c\n", "two parents"),
        ('a,"b\na,c\na,d\n', "Check its quotes"),
        ("(a,b); # best tree", "column 8: this text follows the last tree"),
        ('{"tree": {"children": [', "cut short"),
        ('{"title": "only the meta file"}', "not Auspice"),
        ("#NEXUS\nbegin data; end;", "no tree"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    (tmp_path / "bad").write_text(text)
    said = refused("tree", tmp_path / "bad")
    assert message in said and "bad: " in said


def test_real_phylogenies(data, monkeypatch):
    monkeypatch.chdir(data / "trees")
    wanted = pd.read_csv(data / "expected/trees.csv", float_precision="round_trip")
    found = pd.read_csv(
        io.StringIO(succeed("tree", *wanted.file.unique(), "--format", "csv").out), float_precision="round_trip"
    )
    pd.testing.assert_frame_equal(found[wanted.columns], wanted, check_exact=True)


@pytest.mark.parametrize("form", ["newick", "edges"])
def test_grown_trees_can_be_read_back(tmp_path, form):
    grow = ("grow", "--model", "genealogy-2", "--gamma=-0.5", "--size", 30, "--count", 4, "--format")
    (tmp_path / "=trees").write_text(succeed(*grow, form).out)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        back = succeed("tree", "=trees", "--format", "csv").out.splitlines()
    header, *rows = succeed(*grow, "csv").out.splitlines()
    assert header == "tree,size,depth,max_breadth,leaves,virality,wiener"
    assert back == [f"file,{header}", *(f"'=trees,{row}" for row in rows)]


@pytest.mark.parametrize(
    ("words", "trees_drawn"),
    [
        (("shapes", "--size", 5), 9),
        (("grow", "--model", "genealogy-max", "--size", 40, "--gamma=5,1.5,0.75,0.25,0,-0.25,-1,-2.5,-10"), 9),
        (("grow", "--model", "degree", "--size", 100_001, "--gamma", 1), 1),
    ],
)
def test_pictures(tmp_path, words, trees_drawn):
    assert len(succeed(*words, "--save", tmp_path / "trees.svg").out.splitlines()) == trees_drawn + 1
    picture = (tmp_path / "trees.svg").read_text()
    assert picture.count('<g id="axes_') == trees_drawn and len(picture) < 3_000_000


def test_an_accent_written_in_two_ways_names_one_node():
    assert parsed("r,caf\u00e9\ncafe\u0301,b\n")[0].parents.tolist() == [-1, 0, 1]


@pytest.mark.parametrize("form", ["newick", "edges"])
def test_empty_repeated_and_hostile_labels_are_printed_as_the_same_tree(tmp_path, form):
    (tmp_path / "tree").write_text("((a,b)100,(c,'\x1b[31m')100,(100_1,));")
    printed = succeed("tree", tmp_path / "tree", "--format", form).out
    assert "\x1b" not in printed
    assert measure_ordered(parsed(printed)[0].parents) == oracle.metrics(oracle.graph([-1, 0, 0, 0, 1, 1, 2, 2, 3, 3]))


def phyloxml(parents):
    """Without recursion. `parents` must be in preorder."""
    text, opened = [], []
    for node, parent in enumerate(parents):
        while opened and opened[-1] != parent:
            text.append(f"<name>n{opened.pop()}</name></clade>")
        text.append("<clade><taxonomy><code>x</code></taxonomy>")
        opened.append(node)
    text += [f"<name>n{node}</name></clade>" for node in reversed(opened)]
    tree = f"<phylogeny><name>A tree</name>{''.join(text)}</phylogeny>"
    return (
        f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<phyloxml xmlns="http://www.phyloxml.org">{tree * 2}</phyloxml>'
    )


NEWICK = "((A:0.2,B:0.09)x:0.7,(C:0.5,(D:1,E:1):1):1,F:2)r;"
PREORDER = [-1, 0, 1, 1, 0, 4, 4, 6, 6, 0]
NEXML = dendropy.Tree.get(data=NEWICK, schema="newick").as_string("nexml")
JPLACE = json.dumps(
    {"placements": [{"p": [[1, 0.7]], "n": ["q"]}], "tree": re.sub(r"(?=[,);])", "{7}", NEWICK), "version": 3}
)


def trees_in(text):
    return list(read_trees(io.BytesIO(text if isinstance(text, bytes) else text.encode())))


def test_phyloxml_nexml_and_jplace():
    found = [trees_in(text) for text in (phyloxml(PREORDER), NEXML, JPLACE)]
    assert [len(trees) for trees in found] == [2, 1, 1] and list(found[0][0].labels) == [f"n{n}" for n in range(10)]
    assert {cu.measure(tree.parents) for trees in found for tree in trees} == {cu.measure(PREORDER)}
    assert all(set("ABCDEF") < set(trees[0].labels) for trees in found[1:])
    assert cu.measure(trees_in(phyloxml(range(-1, 30_000)))[0].parents).depth == 30_000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            '<!DOCTYPE phyloxml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><phyloxml>&b;</phyloxml>',
            "entity 'a' is not expanded",
        ),
        ('<!DOCTYPE nexml [<!ENTITY a SYSTEM "other.xml">]><nexml>&a;</nexml>', "entity 'a' is not expanded"),
        ('<!DOCTYPE nexml SYSTEM "other.dtd"><nexml>&a;</nexml>', "entity 'a' is not expanded"),
        (phyloxml(PREORDER)[:-30], "cut short"),
        (JPLACE[:-9], "cut short"),
        ("<phyloxml/>", "no tree"),
        ('<?xml version="1.0"?><beast/>', "neither phyloXML nor NeXML"),
        ("<!DOCTYPE html><html>", "HTML"),
        ("<nexml><trees><network/></trees></nexml>", "network"),
        (NEXML.replace("</tree>", '<node id="lost"/></tree>'), "'lost' is on no edge"),
    ],
    ids=range(10),
)
def test_xml_and_jplace_that_are_refused(text, cause):
    with pytest.raises(Damage, match=cause):
        trees_in(text)


@pytest.mark.parametrize("text", [phyloxml(PREORDER), NEXML, JPLACE], ids=range(3))
@given(data=st.data())
def test_fuzzed_xml_and_jplace_give_trees_or_a_refusal(text, data):
    with suppress(Damage):
        for tree in trees_in(data.draw(mutations(text.encode(), b'<>/"&;{}(),d1'))):
            assert cu.measure(tree.parents).size == len(tree.labels)
