"""Random sequences of all that users do to their inputs, with kills and flipped bits, against plain models."""

import io
import json
import os
import random
import re
import zipfile
from collections import Counter
from functools import cache

import pytest

from cascade_udfs.errors import CascadesError
from cascade_udfs.job import commands, history, restoring, status
from cascade_udfs.job.run import Run
from cascade_udfs.progress import Console
from cascade_udfs.store.out import Store
from tests import oracle
from tests.archives import JANUARY, MONTH, b36, comment, json_lines, with_authors
from tests.memory import KINDS, Killed, MemoryFolder, shrink

STEPS = int(os.environ.get("HISTORY_STEPS", "200"))
FLIPS = 0.3  # The share of commands that meet a flipped bit.
NAMES = [f"{disk}/{disk}{name}" for disk in "ab" for name in "pqrs"]
COMPARED = ["link_id", "subreddit", *oracle.METRICS, "orphans", "first_comment_utc", "last_comment_utc", "month"]
COMPARED += ["participants", "reciprocal", "anonymous"]
# Each view as the job's settings, and as the oracle's.
VIEWS = {
    "plain": ({}, {}),
    "people": ({"nodes": "people"}, {"people": True}),
    "cut": ({"exclude_authors": ("bob",), "max_age": MONTH}, {"exclude": ("bob",), "max_age": MONTH}),
}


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
    return with_authors(rows)


@cache
def scored(thread, view):
    found = oracle.viewed_cascades([json.loads(line) for line in thread], **VIEWS[view][1])
    if found.empty:
        return []
    return found[COMPARED].astype(object).where(found.notna(), None).values.tolist()


def without_author(line):
    return re.sub(rb', "author": "[^"]*"', b"", line)


def wanted_cascades(lines, view):
    """A row has its author if any copy of it does."""
    fullest = {without_author(line): line for line in sorted(lines, key=len)}
    threads = {}
    for line in sorted(fullest.values()):
        row = json.loads(line)
        threads.setdefault(row.get("link_id") or f"t3_{row['id']}", []).append(line)
    cascades = []
    for link in sorted(threads):
        if b"link_id" in b"".join(threads[link]):
            cascades += scored(tuple(threads[link]), view)
    return cascades


def any_next_command(settings, host):
    """Every command starts so, and clears what a kill in the last commit left."""
    with Run("run", settings, host) as job, job.holding():
        pass


class Model:
    """Names stand for contents, which are the files' bytes."""

    def __init__(self):
        self.disk, self.held, self.history, self.undone = {}, {}, [], []
        self.authored = set()  # The contents that a release which keeps authors has been given.

    def after_reading(self, listed):
        changed = {name: self.disk[name] for name in listed if self.held.get(name) != self.disk[name]}
        held = {name: old for name, old in self.held.items() if name in self.disk or old not in changed.values()}
        held |= changed
        for old in {self.held[name] for name in changed if name in self.held}:
            if not any(self.disk.get(name, old) == old for name, content in held.items() if content == old):
                held = {name: content for name, content in held.items() if content != old}
        return held


class User:
    names = NAMES

    def __init__(self, root, seed):
        self.rng, self.root, self.model = random.Random(seed), root, Model()
        self.out, self.rows, self.clock = MemoryFolder(KINDS[seed % 3]), universe(self.rng), 0
        self.ids = "opaque" if seed % 4 == 3 else "reddit"
        self.done = Counter()
        self.keeps_authors, self.view = True, "plain"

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
        return json_lines([*rows, comment("z", "t3_z", "t3_z", subreddit="b", author="zed")])

    def add_or_release_again(self):
        self.put(self.rng.choice(self.names), self.some_rows())

    def copy(self):
        if self.model.disk:
            self.put(self.rng.choice(self.names), self.rng.choice(list(self.model.disk.values())))

    def delete(self):
        if self.model.disk:
            name = self.rng.choice(list(self.model.disk))
            (self.root / name).unlink()
            return self.model.disk.pop(name)

    def move(self):
        if content := self.delete():
            self.put(self.rng.choice(self.names), content)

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
                is_done_once = command in (history.undo, history.forget, restoring.restore)
                if is_done_once and state.revision > revision and not state.unfinished:
                    return self.out.do(any_next_command)  # It had ended, and its record says so.
        return self.out.do(command, *inputs, **settings)

    def names_held(self):
        """Give the digest of the content that each name stands for."""
        store = Store(self.out)
        digests = {}
        for name, entry in store.names.items():
            digests[name.removeprefix(f"{self.root}/")] = store.inputs[entry.input].digest
        return digests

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
                digests = self.names_held()
                first.clear()
                first.update({n: model.held[n] if digests[n] == known.get(n) else after[n] for n in digests})

        known = self.names_held()
        settings = {"ids": self.ids, "no_fit": True, "no_report": True}
        if self.keeps_authors:
            self.view = self.rng.choice([self.view] * 9 + list(VIEWS))
            self.do(commands.run, self.root / disk, after_kill=after_kill, **settings, **VIEWS[self.view][0])
            newly_authored = {model.disk[name] for name in listed} - model.authored
            for point in (model.held, *model.history, *model.undone):
                self.done["fill"] += len(newly_authored & set(point.values()))
            model.authored |= newly_authored
        else:
            self.do(commands.run, self.root / disk, after_kill=after_kill, **settings, columns={"author": ""})
            self.out.record_as_before_authors()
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
        unlike = {tuple(sorted(content.splitlines())) for content in model.held.values()}
        assert sum(facts["months"].values()) == sum(b"link_id" in line for rows in unlike for line in rows)
        assert (len(facts["undo"]), len(facts["redo"]), facts["out_of_date"]) == (
            len(model.history),
            len(model.undone),
            [],
        )

        stored_lines = []
        lacking = set(model.held.values()) - model.authored
        for content in set(model.held.values()):
            stored_lines += (without_author(content) if content in lacking else content).splitlines()
        assert facts["authors"]["inputs_without"] == len(lacking)
        self.check_tables(stored_lines)

    def check_tables(self, lines):
        bare = [line.replace(b'"id": "t1_', b'"id": "').replace(b'"id": "t3_', b'"id": "') for line in lines]
        found, wanted = self.out.table("cascades")[COMPARED], wanted_cascades(bare, self.view)
        assert found.astype(object).where(found.notna(), None).values.tolist() == wanted
        groups = Counter(key for row in wanted for key in ["*", *([row[1].lower()] if row[1] else [])])
        summary = self.out.table("summary")
        assert dict(zip(summary.subreddit.str.lower(), summary.cascades, strict=True)) == groups
        assert self.out.do(status.check) == [] and not self.out.entries("_cascades_store/staging")
        self.done["check"] += 1


def comments_in(contents):
    return {line for content in contents for line in content.splitlines() if b"link_id" in line}


class Watcher(Console):
    """Keeps each report of rows that left, with the inputs that were held as it was made."""

    def __init__(self, out):
        self.out, self.reports = out, []

    def warn(self, text):
        if found := re.search(r"took out (up to )?(?:(\d+) comment)?.*`cascades restore '(.*#(\d+))' --out", text):
            held = Store(self.out).state.held
            self.reports.append((found[3], int(found[4]), int(found[2] or 0), not found[1], held))


class CarelessUser(User):
    """Does more than `Model` can follow, and is held to one rule.

    Every comment ever read is in the tables, or was reported when it left and can be restored until `vacuum`.
    """

    names = (*NAMES[1:-1], "a/same", "b/same")

    def __init__(self, root, seed):
        super().__init__(root / "dumps", seed)
        self.root.mkdir()
        self.watcher, self.book, self.sheets = Watcher(self.out), root / "book.zip", {}
        self.contents, self.ever_read, self.reported = {}, set(), {}  # By input; comments; names by input.

    def held(self):
        return set(Store(self.out).state.held)

    def comments_of(self, numbers):
        return comments_in(self.contents[number] for number in numbers)

    def act(self, command, *inputs, **settings):
        """Do a command, perhaps with a bit flipped meanwhile, and give the comments that it took out."""
        before = self.comments_of(self.held())
        settings |= {"console": self.watcher}
        if command is commands.run:
            settings |= {"ids": self.ids, "no_fit": True, "no_report": True}
        if self.out.files and self.rng.random() < FLIPS:
            self.do_with_a_flipped_bit(command, *inputs, **settings)
        else:
            self.do(command, *inputs, **settings)

        store = Store(self.out)
        for name, entry in store.names.items():
            if entry.input is not None and entry.input not in self.contents:
                if name == str(self.book):
                    (sheet,) = store.inputs[entry.input].read_with["table"]
                    self.contents[entry.input] = self.sheets[sheet]
                else:
                    self.contents[entry.input] = self.model.disk[name.removeprefix(f"{self.root}/")]
        left = before - self.comments_of(self.held())
        self.check_reports(left)
        self.check_tables([line for number in self.held() for line in self.contents[number].splitlines()])
        return left

    def do_with_a_flipped_bit(self, command, *inputs, **settings):
        """The command may refuse. The file is then put back from a backup, unless the command has deleted it."""
        paths = [path for path, content in self.out.files.items() if content]
        of_replies = [path for path in paths if "/replies/" in path]  # Only these cannot be made again.
        path = self.rng.choice(self.rng.choice([paths, of_replies or paths]))
        whole, revision = self.out.files[path], Store(self.out).state.revision
        flipped = bytearray(whole)
        flipped[self.rng.randrange(len(whole))] ^= 1 << self.rng.randrange(8)
        self.out.files[path] = spoilt = bytes(flipped)
        self.done["flip"] += 1
        try:
            self.out.do(command, *inputs, **settings)
            was_refused = False
        except CascadesError:
            was_refused = True
        self.out.files = {path: whole if content is spoilt else content for path, content in self.out.files.items()}
        state = Store(self.out).state
        if was_refused and (
            command in (commands.run, history.vacuum) or state.revision == revision or state.unfinished
        ):
            self.out.do(command, *inputs, **settings)

    def check_reports(self, left):
        for name, number, count, is_exact, held in self.watcher.reports:
            lost = len(self.comments_of([number]) - self.comments_of(held))
            assert count == lost if is_exact else count >= lost
            self.reported[number] = name
            self.done["report"] += 1
        assert left <= self.comments_of(report[1] for report in self.watcher.reports)
        self.watcher.reports.clear()
        self.ever_read |= self.comments_of(self.held())

    def run(self, **settings):
        disk = self.rng.choice(["a", "b", ""])
        listed = [content for name, content in self.model.disk.items() if name.startswith(disk)]
        if not listed:
            return set()
        left = self.act(commands.run, self.root / disk, **settings)
        assert comments_in(listed) <= self.comments_of(self.held())
        return left

    def run_and_add(self):
        assert not self.run(on_change="add")

    def roll(self):
        """An export drops its oldest rows and gains new ones."""
        if self.model.disk:
            name = self.rng.choice(list(self.model.disk))
            lines = self.model.disk[name].splitlines(keepends=True)
            self.put(name, b"".join(lines[len(lines) * 2 // 5 :]) + self.some_rows())

    def download_again(self):
        """A file arrives with a hole and is skipped. It then arrives whole, with the same size and time."""
        name, content = self.rng.choice(self.names), self.some_rows()
        self.put(name, bytes(len(content)))
        self.model.disk[name] = content
        if self.held():
            assert not self.act(commands.run, self.root / name, on_damage="skip")
        self.clock -= 1
        self.put(name, content)
        self.act(commands.run, self.root / name, on_damage="skip")
        assert comments_in([content]) <= self.comments_of(self.held())

    def read_two_tables(self):
        self.sheets = {"dec.json": self.some_rows(), "jan.json": self.some_rows()}
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for sheet, content in self.sheets.items():
                archive.writestr(zipfile.ZipInfo(sheet), content)
        self.book.write_bytes(packed.getvalue())
        self.clock += 1
        os.utime(self.book, (self.clock, self.clock))
        for sheet in self.rng.sample(list(self.sheets), 2):
            self.act(commands.run, self.book, table=(sheet,))
        assert comments_in(self.sheets.values()) <= self.comments_of(self.held())

    def forget(self):
        if self.held():
            self.act(history.forget, self.rng.choice(list(Store(self.out).names)))

    def undo(self, redo=False):
        state = Store(self.out).state
        if state.undone if redo else state.history:
            self.act(history.undo, redo=redo)

    def restore(self):
        held = self.held()
        if gone := sorted(self.reported.keys() - held):
            number = self.rng.choice(gone)
            self.act(restoring.restore, self.reported[number])
            assert self.held() == held | {number}
            self.done["restore"] += 1

    def check_that_all_can_come_back(self):
        """Follow every warning's advice, on a copy."""
        copy = MemoryFolder(self.out.kind)
        copy.files = dict(self.out.files)
        if names := [name for number, name in self.reported.items() if number not in self.held()]:
            copy.do(restoring.restore, *names)
        assert self.comments_of(Store(copy).state.held) == self.ever_read
        assert copy.do(status.status)["rows"]["comments"] == len(self.ever_read)

    def vacuum(self):
        if self.contents:
            self.check_that_all_can_come_back()
            named = {int(kept["name"].rpartition("#")[2]) for kept in self.out.do(status.status)["kept"]}
            assert named == self.contents.keys() - self.held()
            assert not self.act(history.vacuum)
            self.contents = {number: self.contents[number] for number in self.held()}
            self.ever_read, self.reported = self.comments_of(self.held()), {}


ASKED_SEEDS = range(int(os.environ.get("HISTORY_SEEDS", "0")))
USUAL_SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow(spark=False)) for seed in range(4, 12))]


@pytest.mark.parametrize("seed", ASKED_SEEDS or USUAL_SEEDS)
def test_the_tables_always_equal_the_oracles(tmp_path, monkeypatch, seed):
    shrink(monkeypatch)
    user = User(tmp_path, seed)
    weights = {"add_or_release_again": 9, "copy": 2, "move": 2, "delete": 1, "run": 7, "forget": 1.5, "undo": 2}
    weights |= {"redo": 0.7, "vacuum": 0.7}
    for step, action in enumerate(user.rng.choices(list(weights), list(weights.values()), k=STEPS)):
        user.keeps_authors = step >= STEPS // 4  # The user begins with a release that keeps none.
        getattr(user, action)()
    assert min(user.done[each] for each in ("kill", "replace", "check")) >= 5
    assert user.done["fill"] or seed >= 4  # With another seed, every early file may be gone by the upgrade.


@pytest.mark.parametrize("seed", ASKED_SEEDS or [2, 3, *USUAL_SEEDS[4:7]])
def test_no_comment_leaves_the_oracles_tables_unseen(tmp_path, monkeypatch, seed):
    shrink(monkeypatch)
    user = CarelessUser(tmp_path, seed)
    weights = {"add_or_release_again": 5, "roll": 3, "copy": 2, "move": 1, "delete": 1, "run": 6, "run_and_add": 1.5}
    weights |= {"download_again": 0.7, "read_two_tables": 1, "forget": 2, "undo": 1.5, "redo": 0.7, "restore": 2}
    weights |= {"vacuum": 1}
    for action in user.rng.choices(list(weights), list(weights.values()), k=STEPS // 2):
        getattr(user, action)()
    user.check_that_all_can_come_back()
    assert min(user.done[each] for each in ("kill", "flip", "report", "check")) >= 3
