"""Random trees with random ids, written in each platform's layout, come back as the same trees."""

import json
import random
import string
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cascade_udfs as cu
from cascade_udfs.job import commands
from cascade_udfs.readers.layouts.declaration import known
from cascade_udfs.readers.layouts.recognising import objects_in
from tests import oracle
from tests.archives import JANUARY, comment, delimited, json_lines, read, record
from tests.conftest import ROOT, refused, succeed
from tests.memory import MemoryFolder
from tests.test_damage import mutations

pytestmark = pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")

ISO = "2017-01-01T00:00:00.000Z"
SCORES = ["size", "depth", "max_breadth", "virality", "wiener"]
SPELT_LIKE_FIELDS = ["author", "xmediax", "replies", "parent", "reports", "content"]
ID_STYLES = {
    "letters": lambda rng: rng.choice(["".join(rng.choices(string.ascii_lowercase, k=7))] * 80 + SPELT_LIKE_FIELDS[:2]),
    "digits": lambda rng: str(rng.randrange(10**6, 10**8)),
    "long digits": lambda rng: str(rng.randrange(10**18, 2 * 10**18)),
    "leading zeros": lambda rng: "0" * rng.randrange(1, 4) + str(rng.randrange(10**4, 10**4 + 40)),
    "mixed case": lambda rng: "U" + "".join(rng.choices("aAbB_-", k=6)),
}


class Node(NamedTuple):
    id: str
    parent: "Node | None"
    replies: list

    @property
    def root(self):
        return self.parent.root if self.parent else self

    @property
    def parent_id(self):
        return self.parent and self.parent.id

    @property
    def line(self):
        """The ids from a top-level comment down to this one."""
        return [*self.parent.line, self.id] if self.parent else []


def grown(rng, style, sizes=(9, 12, 2, 7)):
    """Give some trees as parent arrays, and each as a list of nodes. The larger ones branch at the root."""
    used, trees, threads = set(), [], []
    for size in sizes:
        tree = [-1, 0, 0, 1][:size] + [rng.randrange(node) for node in range(4, size)]
        nodes = []
        for parent in tree:
            while (label := ID_STYLES[style](rng)) in used:
                pass
            used.add(label)
            nodes.append(Node(label, nodes[parent] if nodes else None, []))
            if nodes[-1].parent:
                nodes[-1].parent.replies.append(nodes[-1])
        trees.append(tree)
        threads.append(nodes)
    return trees, threads


def shuffled(value, rng):
    if isinstance(value, dict):
        return {key: shuffled(value[key], rng) for key in rng.sample([*value], len(value))}
    if isinstance(value, list):
        return [shuffled(each, rng) for each in rng.sample(value, len(value))]
    return value


def keyed(nodes):
    def below(node):
        return {reply.id: {"text": "b", "created": JANUARY, "replies": below(reply)} for reply in node.replies}

    return [{nodes[0].id: {"title": "t", "created": JANUARY, "comments": below(nodes[0])}}]


def unknown_keys(node):
    return {
        reply.id: {"msg": "b", **({"replies": unknown_keys(reply)} if reply.replies else {})} for reply in node.replies
    }


def only_keys(node):
    return {node.id: {key: value for reply in node.replies for key, value in only_keys(reply).items()} or []}


def hacker_news(node):
    more = {"type": "comment", "parent": node.parent_id} if node.parent else {"type": "story", "title": "t"}
    return {"id": node.id, "by": "a", "time": JANUARY, "kids": [reply.id for reply in node.replies], **more}


def algolia(node):
    kind = "comment" if node.parent else "story"
    ids = {"id": node.id, "parent_id": node.parent_id, "story_id": node.root.id}
    return ids | {"type": kind, "created_at_i": JANUARY, "children": list(map(algolia, node.replies))}


def uri(node):
    return f"at://did:plc:a/app.bsky.feed.post/{node.id}"


def post_record(node):
    reply = {"reply": {"parent": {"uri": uri(node.parent)}, "root": {"uri": uri(node.root)}}} if node.parent else {}
    return {"text": "b", "createdAt": ISO, **reply}


def bluesky(node):
    post = {"uri": uri(node), "author": {"did": "did:plc:a"}, "record": post_record(node)}
    return {"post": post, "replies": list(map(bluesky, node.replies))}


def jetstream(node):
    commit = {"operation": "create", "collection": "app.bsky.feed.post", "rkey": node.id, "record": post_record(node)}
    return {"did": "did:plc:a", "time_us": JANUARY * 10**6, "commit": commit}


def status(node):
    ids = {"id": node.id, "in_reply_to_id": node.parent_id, "in_reply_to_account_id": None}
    return ids | {"created_at": ISO, "content": "b", "account": {"id": node.root.id, "created_at": ISO}}


def lemmy(nodes):
    numbers = {node.id: str(number) for number, node in enumerate(nodes)}
    for node in nodes[1:]:
        path = ".".join(["0", *map(numbers.get, node.line)])
        yield {"id": numbers[node.id], "post_id": len(nodes) - 1, "path": path, "creator_id": 1, "published": ISO}


def discourse(nodes):
    numbers = {node.id: number for number, node in enumerate(nodes, 1)}
    for node in nodes:
        parent = numbers[node.parent_id] if len(node.line) > 1 or (node.parent and numbers[node.id] % 2) else None
        yield {"id": node.id, "topic_id": len(nodes), "post_number": numbers[node.id], "reply_to_post_number": parent}


def youtube(node):
    def resource(reply, **more):
        return {"id": reply.id, "snippet": {"textDisplay": "b", "publishedAt": ISO, **more}}

    def below(above):
        return [each for reply in above.replies for each in (resource(reply, parentId=above.id), *below(reply))]

    snippet = {"videoId": node.root.id, "topLevelComment": resource(node)}
    return {"id": node.id, "snippet": snippet, "replies": {"comments": below(node)}}


def yt_dlp(nodes):
    comments = [{"id": node.id, "parent": node.parent_id if node.line[1:] else "root"} for node in nodes[1:]]
    return [{"id": nodes[0].id, "title": "t", "formats": [{"id": "18"}], "comments": comments}]


def tweet(node):
    references = [{"type": "quoted", "id": "1"}, {"type": "replied_to", "id": node.parent_id}]
    return {"id": node.id, "conversation_id": node.root.id, "referenced_tweets": references if node.parent else None}


def dotted(nodes):
    paths = {nodes[0].id: ""}
    for node in nodes[1:]:
        place = [reply.id for reply in node.parent.replies].index(node.id) + 1
        paths[node.id] = f"{paths[node.parent_id]}.{place}".lstrip(".")
        yield {"id": paths[node.id], "thread_id": nodes[0].id}


def each(write, first=0):
    return lambda nodes: map(write, nodes[first:])


# By the layout's name and the form's, what writes one thread.
WRITERS = {
    "hacker-news": each(hacker_news),
    "hacker-news: wrapped": lambda nodes: [{"post": hacker_news(nodes[0]), "all": [*map(hacker_news, nodes[1:])]}],
    "hacker-news-algolia": lambda nodes: [algolia(nodes[0])],
    "bluesky": lambda nodes: [{"thread": bluesky(nodes[0])}],
    "bluesky-jetstream": each(jetstream),
    "mastodon": each(status),
    "mastodon: context": lambda nodes: [{"ancestors": [], "descendants": [*map(status, nodes[1:])]}],
    "lemmy": lambda nodes: [{"comments": [{"comment": row, "post": {"id": 1}} for row in lemmy(nodes)]}],
    "lemmy-comments": lemmy,
    "discourse": lambda nodes: [{"post_stream": {"posts": [*discourse(nodes)]}, "id": len(nodes), "title": "t"}],
    "youtube": lambda nodes: [{"items": [*map(youtube, nodes[0].replies)]}],
    "yt-dlp": yt_dlp,
    "twitter": lambda nodes: [{"data": [*map(tweet, nodes)]}],
    "twitter: flat": each(tweet),
    "twitter-v1": each(lambda node: {"id_str": node.id, "in_reply_to_status_id_str": node.parent_id}),
    "madoc": each(lambda n: {"post_id": n.id, "parent_id": n.parent_id, "publish_date": 1, "interaction_type": "a"}),
    "rumoureval": lambda nodes: [only_keys(nodes[0])],
    "general: keyed": keyed,
    "general: keyed, with no title": lambda nodes: [{nodes[0].id: {"body": "b", "comments": unknown_keys(nodes[0])}}],
    "general: dotted paths": dotted,
    "general: dotted ids": each(lambda node: {"id": "U" + ".".join(node.line), "video_id": node.root.id}, first=1),
    "general: no thread": each(lambda node: {"id": node.id, "parent_id": node.parent_id or 0}),
    "general: no thread, wrapped": lambda nodes: [{"rows": [{"id": n.id, "parent": n.parent_id} for n in nodes]}],
    "general: no thread and no root": each(lambda node: {"id": node.id, "parent_id": node.parent_id}, first=1),
    "general: post_id is its own": each(lambda node: {"post_id": node.id, "in_reply_to_id": node.parent_id}),
    "general: own parent": each(lambda n: {"id": n.id, "reply_to": n.parent_id or n.id, "thread_id": n.root.id}),
    "general: root in no thread": each(lambda n: {"id": n.id, "parent": n.parent_id, "root": n.parent and n.root.id}),
    "general: untitled root": lambda nodes: [
        {"id": node.id, "parent_id": node.parent_id or 0, "thread_id": len(nodes)} for node in nodes
    ],
    "general: a video's comments": each(
        lambda node: {"id": node.id, "parent_id": node.parent_id if node.line[1:] else None, "videoId": node.root.id}, 1
    ),
}
FLAT = ["hacker-news", "bluesky-jetstream", "mastodon", "twitter: flat", "general: untitled root", "general: no thread"]


def written(layout, seed=0, style="digits"):
    rng = random.Random(seed)
    trees, threads = grown(rng, style)
    values = [value for nodes in threads for value in WRITERS[layout](nodes)]
    if layout.startswith("general: keyed"):
        values = [{key: post for value in values for key, post in value.items()}]
    return trees, shuffled(values, rng)


def assert_trees(found, trees):
    wanted = sorted(oracle.metrics(oracle.graph(tree)) for tree in trees)
    assert sorted(map(tuple, found[oracle.METRICS].astype(object).values)) == wanted and not found.orphans.any()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("platforms") / "file"


@pytest.mark.parametrize("layout", WRITERS)
@settings(max_examples=max(1, settings().max_examples // 100), database=None)
@given(seed=st.integers(0, 2**32))
def test_random_trees_come_back_from_each_layout(file, layout, seed):
    for number, style in enumerate(ID_STYLES, seed):
        trees, values = written(layout, number, style)
        file.write_bytes(json_lines(values) if number % 2 else json.dumps(values, indent=1).encode())
        assert_trees(found := cu.measure_cascades(file), trees)
        assert found.attrs["rows"]["rejected"] == 0
    assert read(file, ids="opaque")[1].layout == layout.partition(":")[0]


@pytest.mark.parametrize("layout", FLAT)
def test_a_layout_in_each_format(file, layout):
    trees, values = written(layout)
    frame = pd.DataFrame(values).astype({"parent_id": str} if "general" in layout else {})
    frame.to_parquet(file)
    assert_trees(cu.measure_cascades(file), trees)
    assert_trees(cu.measure_cascades(frame), trees)
    pd.json_normalize(values).to_csv(file)
    assert_trees(cu.measure_cascades(file), trees)


@pytest.mark.parametrize("layout", ["bluesky", "discourse", "yt-dlp", "general: keyed"])
def test_a_value_that_is_streamed_keeps_what_its_layout_needs(file, layout, monkeypatch):
    monkeypatch.setattr("cascade_udfs.readers.formats.json.lines.MAX_LINE_BYTES", 100)
    trees, values = written(layout)
    file.write_bytes(json_lines(values))
    assert_trees(cu.measure_cascades(file), trees)


def test_any_spelling_of_a_key_is_an_id(file):
    replies = {key: {"body": "b", "replies": {}} for key in SPELT_LIKE_FIELDS} | {
        "deleted": {},
        "abcdefg": {"body": "b"},
    }
    file.write_text(json.dumps({"id": "p", "title": "t", "comments": {"zzzzzzz": {"body": "b", "replies": replies}}}))
    assert cu.measure_cascades(file)[["size", "depth"]].values.tolist() == [[10, 2]]


@pytest.mark.parametrize("key", ["author", "xmediax", "parent", "content"])
def test_so_is_that_of_an_only_reply(file, key):
    file.write_text(json.dumps({"id": "p", "title": "t", "comments": {key: {"body": "b", "replies": {}}}}))
    assert [row[1] for row in read(file, ids="opaque")[0]] == [None, key]


def test_a_file_of_one_videos_comments_is_one_thread(file):
    file.write_bytes(json_lines([{"cid": cid, "text": "b", "votes": 0, "heart": False} for cid in ("U.a", "U", "V")]))
    assert_trees(cu.measure_cascades(file), [[-1, 0, 0, 1]])


@pytest.mark.parametrize("form", [json_lines, delimited])
def test_so_is_one_of_yt_dlp_or_of_youtube_data_tools(file, form):
    parents = {"U.a": "U", "U": "", "V": ""}
    yt_dlp = [{"id": own, "parent": parent or "root", "is_favorited": False} for own, parent in parents.items()]
    data_tools = [{"id": own, "isReply": 0, "isReplyTo": parent, "publishedAt": ISO} for own, parent in parents.items()]
    for rows in (yt_dlp, data_tools):
        read(file, form(rows))
        assert_trees(cu.measure_cascades(file), [[-1, 0, 0, 1]])


def test_comments_that_were_joined_to_their_story(file):
    trees, threads = grown(random.Random(0), "digits")
    rows = []
    for story, *comments in threads:
        rows += [hacker_news(node) | {"title": "t", "story_id": story.id} for node in comments]
    file.write_text(delimited(rows))
    assert_trees(cu.measure_cascades(file), trees)


def test_a_deleted_item_that_has_only_its_ids(file):
    trees, (nodes,) = grown(random.Random(0), "digits", sizes=[9])
    items = list(map(hacker_news, nodes))
    items[1] = {"id": nodes[1].id, "parent": nodes[0].id}
    story = algolia(nodes[0])
    del story["children"][0]["created_at_i"]
    for values in (items, [story]):
        file.write_bytes(json_lines(values))
        assert_trees(cu.measure_cascades(file), trees)


def test_columns_that_name_the_thread_keep_reddits_form_of_its_id(file):
    file.write_text(delimited([{"objectID": 8, "story_id": 7, "parent_id": 7, "created_at_i": JANUARY}]))
    assert list(cu.measure_cascades(file, columns="link_id=story_id,id=objectID").link_id) == ["t3_7"]
    assert list(cu.measure_cascades(file).link_id) == ["7"]


def small_thread(parent_of_root):
    parents = {"a": parent_of_root, "b": "a", "c": "a"}
    return delimited([{"thread_id": "t", "id": own, "parent_id": parent} for own, parent in parents.items()])


def test_a_root_that_answers_itself_needs_no_more_evidence(file):
    file.write_text(small_thread("a"))
    assert_trees(cu.measure_cascades(file), [[-1, 0, 0]])


def test_a_root_that_may_be_a_comment_is_told_of(file):
    file.write_text(small_thread(""))
    with pytest.warns(cu.CascadesWarning, match='If it is the post.*columns="link_id="'):
        assert_trees(cu.measure_cascades(file), [[-1, 0, 1, 1]])
    assert_trees(cu.measure_cascades(file, columns="link_id="), [[-1, 0, 0]])


def test_replies_whose_root_is_absent_are_counted(file):
    trees, threads = grown(random.Random(0), "digits")
    file.write_bytes(json_lines([hacker_news(node) for nodes in threads for node in nodes][1:]))
    with pytest.warns(cu.CascadesWarning, match="8 replies whose root is not in this file"):
        found = cu.measure_cascades(file)
    assert_trees(found, trees[1:])
    assert found.attrs["repairs"] == {"root_absent_left_out": 8} and found.attrs["rows"]["read"] == 29


@pytest.mark.parametrize(
    ("layout", "lacking"),
    [
        ("hacker-news-algolia", ["created_at_i", "parent_id"]),
        ("hacker-news-algolia", ["id"]),
        ("hacker-news: wrapped", ["parent", "kids"]),
        ("bluesky", ["record"]),
        ("mastodon: context", ["in_reply_to_id"]),
        ("discourse", ["reply_to_post_number"]),
        ("yt-dlp", ["parent"]),
        ("twitter", ["conversation_id"]),
    ],
)
def test_a_nested_comment_that_fails_its_layout_is_rejected(file, layout, lacking):
    nodes = grown(random.Random(0), "digits", sizes=[9])[1][0]
    values = WRITERS[layout](nodes)
    rows = read(file, json_lines(values), ids="opaque")[1].rows
    for scope in objects_in(values):
        is_named = scope.value.get("id") == nodes[3].id or scope.value.get("uri") == uri(nodes[3])
        if is_named and scope.value.keys() >= set(lacking):
            for key in lacking:
                del scope.value[key]
    assert "fails the layout's test" in read(file, json_lines(values), ids="opaque")[1].damage
    tally = read(file, ids="opaque", max_bad_rows=1)[1]
    assert (tally.rows, tally.rejected.total()) == (rows, 1)


def test_so_is_an_only_reply(file):
    story = algolia(grown(random.Random(0), "digits", sizes=[2])[1][0][0])
    story["children"] = [{"id": 5, "text": "b", "children": []}]
    assert read(file, json_lines([story]), ids="opaque")[1].rejected.total() == 1


def test_wrappers_and_objects_of_other_kinds_are_not_rejected(file):
    trees, (nodes,) = grown(random.Random(0), "digits", sizes=[9])
    threads = [*map(youtube, nodes[0].replies)]
    replies = [reply for thread in threads for reply in thread.pop("replies")["comments"]]
    like = jetstream(Node("like", None, []))
    like["commit"]["collection"] = "app.bsky.feed.like"
    for items in (threads + replies, [*map(jetstream, nodes), like], [*yt_dlp(nodes), {"id": "v", "title": "t"}]):
        file.write_bytes(json_lines([{"items": items}]))
        assert_trees(cu.measure_cascades(file, max_bad_rows=0), trees)


def test_blueskys_stubs_are_counted(file):
    trees, (nodes,) = grown(random.Random(0), "digits", sizes=[9])
    thread = bluesky(nodes[0])
    thread["replies"] += [
        {"uri": "at://a", "notFound": True},
        {"uri": "at://b", "blocked": True, "author": {"did": "c"}},
    ]
    thread["post"]["embed"] = {"record": {"uri": "at://quoted", "notFound": True}}
    file.write_bytes(json_lines([{"thread": thread}]))
    with pytest.warns(cu.CascadesWarning, match="deleted or blocked"):
        assert_trees(found := cu.measure_cascades(file, max_bad_rows=0), trees)
    assert found.attrs["repairs"] == {"comments_not_fetched": 2}


def test_a_thread_that_is_split_across_files_is_told_of(tmp_path):
    trees, threads = grown(random.Random(0), "digits", sizes=[4, 7])
    items = [hacker_news(node) for nodes in threads for node in nodes]
    (tmp_path / "a").write_bytes(json_lines(items[:3]))
    (tmp_path / "b").write_bytes(json_lines(items[3:]))
    with pytest.warns(cu.CascadesWarning, match="may be scored too small. Joining the files"):
        assert_trees(cu.measure_cascades(tmp_path), [trees[0][:3], trees[1]])


@pytest.mark.parametrize("form", [json.dumps, lambda items: "\n".join(map(json.dumps, items))])
def test_null_items_are_passed_over_only_in_hacker_news(file, form):
    trees, items = written("hacker-news")
    file.write_text(form([None, *items[:5], None, *items[5:], None]))
    assert_trees(found := cu.measure_cascades(file, max_bad_rows=0), trees)
    assert found.attrs["repairs"] == {"not_comments_or_posts": 3}
    assert read(file, form([*written("mastodon")[1], None]), ids="opaque")[1].rejected.total() == 1


def test_a_tree_of_keys_with_null_leaves(file):
    file.write_text('{"55": {"56": null, "57": {"58": null}}}')
    assert_trees(cu.measure_cascades(file), [[-1, 0, 0, 2]])
    trees, values = written("lemmy-comments")
    assert_trees(cu.measure_cascades(pd.DataFrame({"comment": values})), trees)


def test_discourses_posts_with_no_topic_id(file):
    trees, topics = written("discourse")
    posts = [post for topic in topics for post in topic["post_stream"]["posts"]]
    for post in posts:
        del post["topic_id"]
        post["cooked"] = "b"
    file.write_bytes(json_lines(topics))
    assert_trees(cu.measure_cascades(file), trees)
    for values in (posts, [{"id": "export", "posts": posts}]):
        assert "none of its comments has topic_id" in read(file, json_lines(values), ids="opaque")[1].damage


def test_youtubes_replies_with_no_video_id(file):
    trees, (nodes,) = grown(random.Random(0), "digits", sizes=[9])
    threads = [*map(youtube, nodes[0].replies)]
    replies = [reply for thread in threads for reply in thread.pop("replies")["comments"]]
    assert "none of its comments has snippet.videoId" in read(file, json_lines(replies), ids="opaque")[1].damage
    file.write_bytes(json_lines(replies + threads))
    assert_trees(cu.measure_cascades(file), trees)


def test_communalytic_with_a_url_only_for_posts(file):
    file.write_text(
        "id,date,title,comment_on,type,url\n"
        "p,03-09-2024 16:00:00,t,,Submission,https://www.reddit.com/r/tea/comments/p/t/\n"
        "a,03-09-2024 16:01:00,,p,Comment,\n"
        "b,03-09-2024 16:02:00,,a,Reply,\n"
    )
    assert_trees(cu.measure_cascades(file), [[-1, 0, 1]])
    assert read(file)[1].months == {"2024-03": 2}


def test_paths_in_columns_and_a_layout_of_ones_own(tmp_path, file):
    def row(node):
        references = [{"rel": "answers", "key": node.parent_id}] if node.parent else []
        return {"id": node.id, "sender": {"id": node.root.id}, "msg": {"refs": references}}

    trees, threads = grown(random.Random(0), "mixed case")
    file.write_bytes(json_lines([{"board": {"name": "tea"}, "rows": [*map(row, nodes)]} for nodes in threads]))
    assert_trees(cu.measure_cascades(file, columns="parent_id=msg.refs[0].key"), trees)
    (tmp_path / "own.toml").write_text('id = "id"\nparent_id = "msg.refs[rel=answers].key"\nsubreddit = "^board.name"')
    assert_trees(found := cu.measure_cascades(file, layout=tmp_path / "own.toml"), trees)
    assert set(found.subreddit) == {"tea"}
    assert_trees(cu.measure_cascades(file, layout={"id": "id", "parent_id": "msg.refs[0].key"}), trees)
    assert "no post or comment of the layout lemmy" in refused("threads", file, "--layout", "lemmy")
    assert "hacker-news" in refused("threads", file, "--layout", "typo", status=2)
    for text, cause in (('id = "a"', "parent_id"), ('ids = "a"', "`ids`"), ('id="a"\nparent_id="a ~ ("', "pattern")):
        (tmp_path / "own.toml").write_text(text)
        assert cause in refused("threads", file, "--layout", tmp_path / "own.toml", status=2)


@pytest.mark.parametrize(
    ("layout", "options", "cause"),
    [
        ("hacker-news", {"columns": "link_id=parent"}, "themselves comments"),
        ("hacker-news: wrapped", {"columns": "link_id=parent", "ids": "reddit"}, "themselves comments"),
        ("twitter", {"columns": "parent_id=referenced_tweets"}, "a list, an object"),
        ("twitter", {"columns": "parent_id=referenced_tweets", "layout": "general"}, "a list, an object"),
    ],
)
def test_columns_that_would_flatten_the_trees_are_refused(file, layout, options, cause):
    file.write_bytes(json_lines(written(layout)[1]))
    with pytest.raises(cu.CascadesError, match=cause):
        cu.measure_cascades(file, **options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,link_id,parent_id\nU,v,v\nU.a,v,v\nV,v,v\n", "before a dot"),
        ("id,parent_id,page_url\na,,x\nb,,x\nc,a,x\nd,,y\n", "link_id=page_url"),
        ("id,parent_id\n1,\n2,1\n3,2\n1,\n2,1\n3,1\n", "several rows"),
        ("id;parent_id\n1;\n2;1,0\n3;2,0\n", "none of its parents"),
        ("comment_id,parent_id\na,\nb,a\n", "no thread column"),
        ("id,thread_id\n1,p\n" + "".join(f"1.{n % 10 or 1},p\n" for n in range(1, 11)), "into numbers"),
        (
            '{"id":"p","title":"t","comments":[{"id":"a","text":"b","replies":[]}],"x":{"id":"c","text":"b"}}',
            "look like its comments",
        ),
    ],
)
def test_a_reading_that_does_not_hold_together_is_refused(file, content, cause):
    assert cause in read(file, content, ids="opaque")[1].damage


def test_the_kind_of_ids_does_not_depend_on_the_order_of_files(tmp_path):
    contents = {
        "either": "id,link_id,parent_id\na,p,p\n",
        "opaque": "id,link_id,parent_id\nA-1,Q-1,Q-1\n",
        "reddit": delimited([comment("a"), comment("b"), comment("B-1"), comment("B-2"), comment("B-3")]),
    }
    for name, content in contents.items():
        (tmp_path / name).write_text(content)
    either, opaque, reddit = (tmp_path / name for name in contents)
    for files in ([either, opaque], [opaque, either]):
        assert cu.measure_cascades(files).link_id.tolist() == ["Q-1", "p"]
    for files in ([reddit, opaque], [opaque, reddit]):
        assert cu.measure_cascades(files, max_bad_rows=3).attrs["rows"] == {"read": 6, "rejected": 4}
    for first, second, cause in ((opaque, reddit, "has Reddit's"), (reddit, opaque, "not a Reddit id")):
        (out := MemoryFolder()).do(commands.ingest, first, max_bad_rows=3)
        with pytest.raises(cu.CascadesError, match=cause):
            out.do(commands.ingest, second)


def test_the_record_and_the_report_of_another_platform(tmp_path, no_jvm):
    layout = tmp_path / "videos.toml"
    layout.write_text('id = "id"\nparent_id = "to"\nsubreddit = "on"\ntwo_levels = true')
    threads = grown(random.Random(0), "digits", [7] * 31)[1] + grown(random.Random(1), "letters", [7] * 31)[1]
    rows = [
        {"id": n.id, "to": n.parent_id, "on": "tea" if n.id.isdigit() else "jam"} for nodes in threads for n in nodes
    ]
    (tmp_path / "file").write_bytes(json_lines(rows))
    succeed("run", tmp_path / "file", "--out", out := tmp_path / "out", "--layout", layout, "--no-fit")
    assert (record(out)["ids"], record(out)["inputs"][0]["layout"]) == ("opaque", "videos")
    pages = "".join(page.read_text(errors="replace") for page in (out / "report").rglob("*.*"))
    assert "cannot show deep threads" in pages and "tea" in pages and "r/tea" not in pages


def test_the_manual_names_each_known_layout():
    text = (ROOT / "docs/layouts.md").read_text()
    assert [name for name in known() if f"`{name}`" not in text] == []


@pytest.mark.parametrize("layout", ["hacker-news", "bluesky", "lemmy", "rumoureval", "general: keyed", *FLAT[3:]])
@settings(max_examples=max(15, settings().max_examples // 10))
@given(data=st.data(), ids=st.sampled_from(["reddit", "opaque"]))
def test_fuzzed_layouts_end_with_every_row_counted(file, layout, data, ids):
    found, tally = read(file, data.draw(mutations(json_lines(written(layout)[1]))), ids=ids)
    assert len(found) == tally.comments + tally.posts


def test_each_stand_in_gives_its_scores_with_no_option(data):
    expected = pd.read_csv(data / "expected/layouts.csv", float_precision="round_trip")
    for name, rows in expected.groupby("input"):
        path = data / "layouts" / name
        (out := MemoryFolder()).do(commands.run, path, no_fit=True, no_report=True)
        with cu.study(path) as study:
            for found in (out.table("cascades"), cu.measure_cascades(path), study.table("cascades")):
                assert sorted(found[SCORES].values.tolist()) == sorted(rows[SCORES].values.tolist()), name


def test_layouts_in_spark_data_frames(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("cascade_udfs.studies.dataframes.inputs.FEW_ROWS", 0)
    for layout, style in (("bluesky-jetstream", "digits"), ("general: untitled root", "mixed case")):
        trees, values = written(layout, style=style)
        (tmp_path / style).write_bytes(json_lines(values))
        with cu.study(spark.read.json(str(tmp_path / style)).repartition(2)) as study:
            assert_trees(study.table("cascades").toPandas(), trees)
            assert study.status["ids"] == "opaque"
