"""The design's definitions, written plainly with fractions and networkx. Nothing here uses the package."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import pandas as pd

METRICS = ["size", "depth", "max_breadth", "leaves", "virality", "wiener"]


def graph(parents):
    tree = nx.DiGraph((parent, node) for node, parent in enumerate(parents) if parent >= 0)
    tree.add_nodes_from(range(len(parents)))
    return tree


def metrics(tree):
    (root,) = (node for node, degree in tree.in_degree if degree == 0)
    levels = list(nx.shortest_path_length(tree, root).values())
    virality = Fraction()
    for node in tree:
        distances = nx.shortest_path_length(tree, node).values()
        virality += Fraction(sum(distances), max(len(distances) - 1, 1))
    total = sum(sum(found.values()) for _, found in nx.shortest_path_length(tree.to_undirected()))
    size = len(tree)
    leaves = sum(degree == 0 for _, degree in tree.out_degree)
    wiener = Fraction(total, max(size * (size - 1), 1))
    return size, max(levels), max(map(levels.count, set(levels))), leaves, float(virality), float(wiener)


def repaired(parent_of, drop=False):
    """The tree and the orphans of {id: parent id, or None for the post}. The post is "post"."""
    links = nx.DiGraph((parent, own) for own, parent in parent_of.items() if parent in parent_of)
    orphans = {own for own, parent in parent_of.items() if parent is not None and parent not in parent_of}
    orphans |= {min(cycle) for cycle in nx.simple_cycles(links)}
    tree = nx.DiGraph(("post" if p is None or own in orphans else p, own) for own, p in parent_of.items())
    for orphan in orphans if drop else ():
        tree.remove_nodes_from({orphan, *nx.descendants(tree, orphan)})
    return tree, orphans


def threads(rows):
    """For each link_id, its post or None, and its distinct comments by time and then id."""
    posts = {f"t3_{row['id']}": row for row in rows if "link_id" not in row}
    comments = defaultdict(dict)
    for row in rows:
        if "link_id" in row:
            comments[row["link_id"]][int(row["id"], 36)] = row
    for link, by_id in comments.items():
        yield link, posts.get(link), dict(sorted(by_id.items(), key=lambda item: (item[1]["created_utc"], item[0])))


def parents_in(link, comments):
    def parent(text):
        return None if text in (None, link) else -1 if text.startswith("t3_") else int(text[3:], 36)

    return {own: parent(row["parent_id"]) for own, row in comments.items()}


def cascades(rows, drop=False):
    """The table `cascades` of rows that are written as the dumps write them."""
    records = []
    for link, post, comments in threads(rows):
        tree, orphans = repaired(parents_in(link, comments), drop)
        first, last = (list(comments.values())[end] for end in (0, -1))
        if len(tree) > 1:
            records.append(
                {
                    "link_id": link,
                    "subreddit": (post or {}).get("subreddit") or first.get("subreddit"),
                    **dict(zip(METRICS, metrics(tree), strict=True)),
                    "orphans": len(orphans),
                    "post_utc": post["created_utc"] if post else math.nan,
                    "first_comment_utc": first["created_utc"],
                    "last_comment_utc": last["created_utc"],
                    "month": f"{datetime.fromtimestamp((post or first)['created_utc'], UTC):%Y-%m}",
                }
            )
    return pd.DataFrame(records).sort_values("link_id", ignore_index=True)


def person(name):
    """Who a name stands for, or None if that is not known."""
    folded = (name or "").strip().lower()
    for prefix in ("u/", "/u/"):
        if folded.startswith(prefix):
            folded = folded.removeprefix(prefix)
            break
    return None if folded in ("", "[deleted]", "[removed]") else folded


def remove_with_replies(tree, nodes):
    for node in nodes:
        if node in tree:
            tree.remove_nodes_from({node, *nx.descendants(tree, node)})


def by_arrival(tree, time_of):
    """The nodes by time and then id, those with no time last, but each after all that are above it."""
    order = ["post"]
    for comment in sorted(set(tree) - {"post"}, key=lambda own: (time_of.get(own, math.inf), own)):
        for node in nx.shortest_path(tree, "post", comment):
            if node not in order:
                order.append(node)
    return order


def tree_of_people(tree, author_of, time_of):
    """Each person hangs on the author of what they first answered. A node with no known author is a person."""

    def who(node):
        return author_of.get(node, ("whoever wrote", node))

    people = nx.DiGraph()
    people.add_node(who("post"))
    for comment in by_arrival(tree, time_of)[1:]:
        if who(comment) not in people:
            (parent,) = tree.predecessors(comment)
            people.add_edge(who(parent), who(comment))
    return people


def author_counts(tree, author_of):
    """The columns that count authors, and the number of comments that answer a comment."""
    known = {author_of[node] for node in tree if node in author_of}
    counts = {"participants": len(known), "reciprocal": 0, "anonymous": 0, "nested": 0}
    if not known:
        return dict.fromkeys(counts)
    for parent, comment in tree.edges:
        if comment not in author_of:
            counts["anonymous"] += 1
        for grandparent in tree.predecessors(parent):
            counts["nested"] += 1
            if comment in author_of and author_of.get(grandparent) == author_of[comment] != author_of.get(parent):
                counts["reciprocal"] += 1
    return counts


class Thread(NamedTuple):
    """Each is keyed by a comment's id. The last two may have "post" too, and lack what is not known."""

    parent_of: dict
    time_of: dict
    author_of: dict


def viewed(thread, drop=False, exclude=(), max_age=None, people=False):
    """The tree that a view gives, and the thread's columns that follow from the view."""
    parent_of, time_of, author_of = thread
    tree, orphans = repaired(parent_of)
    tree.add_node("post")

    def without_dropped():
        kept = tree.copy()
        if drop:
            remove_with_replies(kept, orphans)
        return kept

    remove_with_replies(tree, [own for own in parent_of if author_of.get(own) in exclude])
    if max_age is not None:
        first = min((time_of[node] for node in without_dropped() if node in time_of), default=math.inf)
        start = time_of.get("post", first)
        remove_with_replies(tree, [own for own in parent_of if own in time_of and time_of[own] > start + max_age])

    times = [time_of[own] for own in parent_of if own in tree and own in time_of]
    columns = {
        "orphans": len(orphans & set(tree)),
        "post_utc": time_of.get("post"),
        "first_comment_utc": min(times, default=None),
        "last_comment_utc": max(times, default=None),
    }
    tree = without_dropped()
    columns |= author_counts(tree, author_of)
    if people:
        tree = tree_of_people(tree, author_of, time_of)
    return tree, dict(zip(METRICS, metrics(tree), strict=True)) | columns


def viewed_cascades(rows, drop=False, **view):
    """The table `cascades` under a view, of rows that are written as the dumps write them."""
    whole = cascades(rows).set_index("link_id")
    records = []
    for link, post, comments in threads(rows):
        nodes = comments | ({"post": post} if post else {})
        time_of = {node: row["created_utc"] for node, row in nodes.items()}
        author_of = {node: person(row.get("author")) for node, row in nodes.items() if person(row.get("author"))}
        tree, columns = viewed(Thread(parents_in(link, comments), time_of, author_of), drop, **view)
        del columns["nested"]
        if len(tree) > 1:
            records.append({"link_id": link, "subreddit": whole.subreddit[link], **columns, "month": whole.month[link]})
    if not records:
        return pd.DataFrame()
    return pd.DataFrame(records).sort_values("link_id", ignore_index=True)


def k_values(model, parents):
    tree = graph(parents)
    if model == "degree":
        return [tree.degree[node] for node in range(len(parents))]
    level = None if model == "genealogy-max" else int(model.split("-")[1])
    return [len(nx.single_source_shortest_path_length(tree, node, level)) for node in range(len(parents))]


def choices(model, parents):
    """For each reply after the first, the k of its parent and of every node that it could have chosen."""
    for node in range(2, len(parents)):
        k = k_values(model, parents[:node])
        yield k[parents[node]], k


def log_likelihood(all_choices, gamma):
    return sum(gamma * math.log(chosen) - math.log(sum(each**gamma for each in k)) for chosen, k in all_choices)


def law(model, gamma, size):
    """The probability of each virality score, from every growth history."""
    histories = {(-1, 0): 1.0}
    for _ in range(size - 2):
        weighed = (
            (history, chance, [k**gamma for k in k_values(model, history)]) for history, chance in histories.items()
        )
        histories = {(*h, node): p * w / sum(ws) for h, p, ws in weighed for node, w in enumerate(ws)}
    result = defaultdict(float)
    for history, chance in histories.items():
        result[metrics(graph(history))[4]] += chance
    return dict(result)


def groups(table):
    """Each subreddit's cascades under its most frequent spelling, and all of them under `*`."""
    for _, rows in table.groupby(table.subreddit.str.lower()):
        counts = rows.subreddit.value_counts()
        yield min(counts.index[counts == counts.max()]), rows
    yield "*", table
