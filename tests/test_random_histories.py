"""Random sequences of all that users do to their inputs, with kills, against a model of a few lines."""

import json
import os
import random
from collections import Counter
from functools import cache

import pytest

from cascade_udfs.errors import CascadesError
from cascade_udfs.job import commands, history, status
from cascade_udfs.store.out import Store
from tests import oracle
from tests.archives import JANUARY, MONTH, b36, comment, json_lines
from tests.memory import KINDS, Killed, MemoryFolder, shrink

STEPS = int(os.environ.get("HISTORY_STEPS", "200"))
NAMES = [f"{disk}/{name}" for disk in "ab" for name in "pqrs"]
COMPARED = ["link_id", "subreddit", *oracle.METRICS, "orphans", "first_comment_utc", "last_comment_utc", "month"]


def universe(rng):
    """Rows of 40 threads. Any two files that share a row agree on it."""
    rows = []
    for thread in range(40):
        link, time, name = (
            f"t3_{b36(100 + thread**2)}",
            JANUARY + thread * MONTH // 10,
            rng.choice(["a", "A", "b", None]),
        )
        rows.append({"id": link[3:], "title": "t", "created_utc": time - MONTH // 3, "subreddit": name})
        ids = [b36(10_000 + 20 * thread + place) for place in range(rng.randrange(1, 9))]
        for place, own in enumerate(ids):
            parent = f"t1_{rng.choice(ids[:place])}" if place and rng.random() < 0.7 else link
            rows.append(comment(own, parent, link, time + place * MONTH // 6, name))
    return rows


@cache
def scored(thread):
    found = oracle.cascades([json.loads(line) for line in thread])
    return found[COMPARED].astype(object).where(found.notna(), None).values.tolist()


def wanted_cascades(lines):
    threads = {}
    for line in sorted(set(lines)):
        row = json.loads(line)
        threads.setdefault(row.get("link_id") or f"t3_{row['id']}", []).append(line)
    return [
        row for link in sorted(threads) if b"link_id" in b"".join(threads[link]) for row in scored(tuple(threads[link]))
    ]


class Model:
    """Names stand for contents, which are the files' bytes."""

    def __init__(self):
        self.disk, self.held, self.history, self.undone = {}, {}, [], []

    def after_reading(self, listed):
        changed = {name: self.disk[name] for name in listed if self.held.get(name) != self.disk[name]}
        held = {name: old for name, old in self.held.items() if name in self.disk or old not in changed.values()}
        held |= changed
        for old in {self.held[name] for name in changed if name in self.held}:
            if not any(self.disk.get(name) == old for name, content in held.items() if content == old):
                held = {name: content for name, content in held.items() if content != old}
        return held


class User:
    def __init__(self, root, seed):
        self.rng, self.root, self.model = random.Random(seed), root, Model()
        self.out, self.rows, self.clock = MemoryFolder(KINDS[seed % 3]), universe(self.rng), 0
        self.ids = "opaque" if seed % 4 == 3 else "reddit"
        self.done = Counter()

    def put(self, name, content):
        self.model.disk[name], self.clock = content, self.clock + 1
        (self.root / name).parent.mkdir(exist_ok=True)
        (self.root / name).write_bytes(content)
        os.utime(self.root / name, (self.clock, self.clock))

    def some_rows(self):
        """A stretch of threads, with a few late replies to others."""
        start = self.rng.randrange(len(self.rows))
        rows = self.rows[start : start + self.rng.choice([2, 10, 60])] + self.rng.sample(
            self.rows, self.rng.randrange(4)
        )
        if self.ids == "opaque":
            rows = [{**row, "id": f"t{1 if 'link_id' in row else 3}_{row['id']}"} for row in rows]
        return json_lines([*rows, comment("z", "t3_z", "t3_z", subreddit="b")])

    def add_or_release_again(self):
        self.put(self.rng.choice(NAMES), self.some_rows())

    def copy(self):
        if self.model.disk:
            self.put(self.rng.choice(NAMES), self.rng.choice(list(self.model.disk.values())))

    def delete(self):
        if self.model.disk:
            name = self.rng.choice(list(self.model.disk))
            (self.root / name).unlink()
            return self.model.disk.pop(name)

    def move(self):
        if content := self.delete():
            self.put(self.rng.choice(NAMES), content)

    def do(self, command, *inputs, after_kill=lambda: None, **settings):
        """Half the time the command is killed or fails at a write, perhaps twice, and run again."""
        revision = Store(self.out).state.revision
        for _ in range(2 * (self.rng.random() < 0.5)):
            try:
                with self.rng.choice([self.out.killed_after, self.out.failing_once_after])(
                    int(self.rng.expovariate(1 / 35))
                ):
                    return self.out.do(command, *inputs, **settings)
            except Killed:
                self.done["kill"] += 1
                after_kill()
                state = Store(self.out).state
                if command in (history.undo, history.forget) and state.revision > revision and not state.unfinished:
                    return None  # It had ended, and its record says so.
        return self.out.do(command, *inputs, **settings)

    def names_held(self):
        store = Store(self.out)
        return {name.removeprefix(f"{self.root}/"): found.input for name, found in store.names.items()}

    def run(self):
        model, disk = self.model, self.rng.choice(["a", "b", ""])
        listed = [name for name in model.disk if name.startswith(disk)]
        if not listed:
            return
        after, first, points = model.after_reading(listed), dict(model.held), len(model.history)
        removes = set(first.values()) - set(after.values())

        def after_kill():
            """What a killed run had added before it removed anything was held before the run that did."""
            if len(Store(self.out).state.history) == points:
                numbers = self.names_held()
                first.clear()
                first.update({n: model.held[n] if numbers[n] == known.get(n) else after[n] for n in numbers})

        known = self.names_held()
        self.do(commands.run, self.root / disk, after_kill=after_kill, ids=self.ids, no_fit=True, no_report=True)
        model.history += [first] * bool(removes)
        model.held = after
        self.done["replace"] += bool(removes)
        self.check()

    def forget(self):
        if self.model.held:
            given = self.rng.choice([*self.model.held, *(name[0] for name in self.model.held)])
            self.do(history.forget, self.root / given)
            before = self.model.held
            self.model.held = {name: content for name, content in self.model.held.items() if not name.startswith(given)}
            self.model.history += [before] * (set(before.values()) != set(self.model.held.values()))
            self.check()

    def undo(self, redo=False):
        model = self.model
        source, target = (model.undone, model.history) if redo else (model.history, model.undone)
        if not source:
            with pytest.raises(CascadesError, match=r"nothing to|no run yet"):
                self.out.do(history.undo, redo=redo)
            return
        self.do(history.undo, redo=redo)
        target.append(model.held)
        model.held = source.pop()
        self.check()

    def redo(self):
        self.undo(redo=True)

    def vacuum(self):
        if self.out.files:
            self.do(history.vacuum)
            self.model.history, self.model.undone = [], []
            self.check()
            stored = sum(piece.replies for piece in Store(self.out).pieces.values())
            assert stored == sum(content.count(b"\n") for content in set(self.model.held.values()))

    def check(self):
        model, facts = self.model, self.out.do(status.status)
        assert self.names_held().keys() == model.held.keys()
        lines = [line for content in set(model.held.values()) for line in content.splitlines()]
        assert (facts["rows"]["read"], facts["rows"]["duplicates"]) == (len(lines), len(lines) - len(set(lines)))
        assert sum(facts["months"].values()) == sum(b"link_id" in line for line in lines)
        assert (len(facts["undo"]), len(facts["redo"]), facts["out_of_date"]) == (
            len(model.history),
            len(model.undone),
            [],
        )

        bare = [line.replace(b'"id": "t1_', b'"id": "').replace(b'"id": "t3_', b'"id": "') for line in lines]
        found, wanted = self.out.table("cascades")[COMPARED], wanted_cascades(bare)
        assert found.astype(object).where(found.notna(), None).values.tolist() == wanted
        groups = Counter(key for row in wanted for key in ["*", *([row[1].lower()] if row[1] else [])])
        summary = self.out.table("summary")
        assert dict(zip(summary.subreddit.str.lower(), summary.cascades, strict=True)) == groups
        assert self.out.do(status.check) == [] and not self.out.entries("_cascades_store/staging")
        self.done["check"] += 1


ASKED_SEEDS = range(int(os.environ.get("HISTORY_SEEDS", "0")))
USUAL_SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow(spark=False)) for seed in range(4, 12))]


@pytest.mark.parametrize("seed", ASKED_SEEDS or USUAL_SEEDS)
def test_the_tables_always_equal_the_oracles(tmp_path, monkeypatch, seed):
    shrink(monkeypatch)
    user = User(tmp_path, seed)
    weights = {"add_or_release_again": 9, "copy": 2, "move": 2, "delete": 1, "run": 7, "forget": 1.5, "undo": 2}
    weights |= {"redo": 0.7, "vacuum": 0.7}
    for action in user.rng.choices(list(weights), list(weights.values()), k=STEPS):
        getattr(user, action)()
    assert min(user.done[each] for each in ("kill", "replace", "check")) >= 5
