"""Tables of comments, and the flaws that real studies' data have."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

import cascade_udfs as cu

DAY = 86_400
TRUE = {
    "genealogy-1": {"gamma": 0.7},
    "gomez": {"popularity": 0.1, "root_bias": 2, "novelty": 0.85},
    "two-step": {"root_bias": 0.3, "top_level": 0.2, "nested": -0.5, "popularity": 0.2, "recency": 0.8},
}


def grown(model, sizes, seed=0, **parameters):
    trees = []
    for size, count in sorted(Counter(sizes).items()):
        trees += cu.grow(model, None, size, count, seed * 1000 + size, TRUE[model] | parameters).tolist()
    return trees


def _name(number):
    return np.base_repr(number + 10**6, 36).lower()


def comments_of(trees, subreddit="grown", first=0):
    """Ids and times rise. Each thread has a day of its own."""
    rows = []
    for day, tree in enumerate(trees, first):
        link, before = f"t3_{_name(day)}", 1000 * day
        for node, parent in enumerate(tree[1:], 1):
            answered = f"t1_{_name(before + parent)}" if parent else link
            rows.append((_name(before + node), answered, link, 1_500_000_000 + day * DAY + 61 * node, subreddit))
    return pd.DataFrame(rows, columns=["id", "parent_id", "link_id", "created_utc", "subreddit"])


def real_comments(folder):
    """Those of `modern` or of `archive`, in order of time."""
    columns = ["id", "parent_id", "link_id", "created_utc", "subreddit"]
    if folder.name == "modern":
        comments = pd.read_parquet(folder / "comments.parquet", columns=columns)
    else:
        months = []
        for file in sorted(folder.glob("RC_*")):
            compression = {"method": "zstd", "max_window_size": 2**31} if file.suffix == ".zst" else "infer"
            months.append(pd.read_json(file, lines=True, dtype=False, compression=compression)[columns])
        comments = pd.concat(months).astype({"created_utc": int})
    return comments.drop_duplicates("id").sort_values("created_utc", kind="stable", ignore_index=True)


def _renamed(comments, numbers):
    names = [_name(number) for number in numbers]
    new = {f"t1_{old}": f"t1_{name}" for old, name in zip(comments.id, names, strict=True)}
    new |= {link: link for link in comments.link_id}
    return comments.assign(id=names, parent_id=comments.parent_id.map(new).fillna("t1_zzzzzzz"))


def anonymised(comments):
    return _renamed(comments, np.random.default_rng(0).permutation(len(comments)))


def in_page_order(comments):
    known, replies = set("t1_" + comments.id), defaultdict(list)
    for own, parent, link in zip(comments.id, comments.parent_id, comments.link_id, strict=True):
        replies[parent if parent in known else link].append(f"t1_{own}")
    places, waiting = {}, list(comments.link_id.unique())
    while waiting:
        own = waiting.pop()
        places[own] = len(places)
        waiting += reversed(replies[own])
    return _renamed(comments, ("t1_" + comments.id).map(places))


def dates_only(comments):
    return comments.assign(created_utc=comments.created_utc // DAY * DAY)


def without_times(comments, share, seed):
    is_missing = np.random.default_rng(seed).random(len(comments)) < share
    return comments.assign(created_utc=comments.created_utc.astype("Int64").mask(is_missing))


def losing(comments, share, seed):
    return comments[np.random.default_rng(seed).random(len(comments)) >= share]
