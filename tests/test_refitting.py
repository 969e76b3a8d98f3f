"""A subreddit whose cascades did not change is not fitted again, and the tables are those of a run from nothing."""

import json
import random
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace

import pandas as pd
import pytest

from cascade_udfs.job import commands, history, plan
from cascade_udfs.schemas import CALIBRATION, ESTIMATES, FITS, KS
from cascade_udfs.upkeep import models
from tests.archives import JANUARY, b36, comment
from tests.memory import Killed, MemoryFolder

STEPS = ("fit", "likelihood", "calibration")
OPTIONS = {
    "gamma": (0.0, 1.0),
    "models": ("degree",),
    "pool": 128,
    "replicates": 2,
    "min_cascades": 20,
    "no_report": True,
}
THREADS = {"big": 26, "Mid/dle": 24, "small": 23, "tiny": 19}  # Only `*` and the first two are calibrated.
FITTED = {"*", "big", "Mid/dle", "small"}


def thread(subreddit, number, replies=None):
    generator = random.Random(f"{subreddit} {number}")
    link = f"t3_{subreddit[0].lower()}{number:03}"
    parents = [link]
    rows = []
    for place in range(replies or generator.randrange(2, 9)):
        own = b36(int(link[3:], 36) * 1000 + place)
        rows.append(comment(own, generator.choice(parents), link, JANUARY + 100 + place, subreddit))
        parents.append(f"t1_{own}")
    return rows


def late_reply(subreddit, number=0, parent=None):
    link = thread(subreddit, number)[0]["link_id"]
    return [comment(f"zz{link[3:]}", parent or link, link, JANUARY + 9000, subreddit)]


def write(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def shrink_limits(monkeypatch):
    monkeypatch.setattr("cascade_udfs.steps.plan.pipeline.LARGEST", 2)
    monkeypatch.setattr("cascade_udfs.upkeep.refitting.SUBREDDITS_PER_TASK", 3)
    monkeypatch.setattr("cascade_udfs.upkeep.refitting._MERGED_ON_THE_DRIVER", 100)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    rows = []
    for subreddit, count in THREADS.items():
        for number in range(count):
            rows += thread(subreddit, number)
    rows += thread("small", 900, replies=1) + thread("small", 901, replies=150)  # Neither is fitted.
    file = write(tmp_path_factory.mktemp("first") / "first.jsonl", rows)
    out = MemoryFolder()
    with pytest.MonkeyPatch.context() as monkeypatch:
        shrink_limits(monkeypatch)
        out.do(commands.run, file, **OPTIONS)
    return file, out


@pytest.fixture
def out(first):
    return deepcopy(first[1])


@pytest.fixture(autouse=True)
def fitted(monkeypatch):
    """For each step, the subreddits that its pipeline was last given."""
    shrink_limits(monkeypatch)
    given = defaultdict(set)

    def count(step, name):
        pipeline = getattr(models, name)

        def counted(ends, settings, plans, *others):
            given[step] = {each.subreddit for each in (plans.plans.fitted if step == "fit" else plans)}
            pipeline(ends, settings, plans, *others)

        monkeypatch.setattr(models, name, counted)

    for step, name in zip(STEPS, ("fit_by_ks", "estimate", "calibrate"), strict=True):
        count(step, name)
    return given


def assert_same_tables(out, other):
    for table in (KS, FITS, *ESTIMATES, CALIBRATION):
        rows, wanted = (each.table(table.name) for each in (out, other))
        keys = table.names[: table.sorted_by]
        rows, wanted = (each.sort_values(keys, ignore_index=True) for each in (rows, wanted))
        pd.testing.assert_frame_equal(rows, wanted, check_exact=True)


def assert_as_from_nothing(out, *files, **options):
    fresh = MemoryFolder()
    fresh.do(commands.run, *files, cores=3, **OPTIONS | options)
    assert_same_tables(out, fresh)


def respelt():
    rows = []
    for number in range(500, 530):
        rows += [row | {"subreddit": "SMALL"} for row in thread("small", number, replies=1)]
    return rows


def overtaking():
    return thread("small", 100) + thread("small", 101)


def earlier_post():
    return [{"id": "s000", "title": "t", "created_utc": JANUARY - 5, "subreddit": "small"}]


def larger_limit():
    """These raise the subreddit's 95th percentile past the thread of 150 replies, and are themselves beyond it."""
    return thread("small", 902, replies=400) + thread("small", 903, replies=400)


@pytest.mark.parametrize(
    ("rows", "by_fit", "by_likelihood", "by_calibration"),
    [
        (late_reply("big"), {"*", "big"}, {"*", "big"}, {"*", "big"}),
        (late_reply("tiny"), {"*"}, {"*"}, {"*"}),
        (late_reply("small", 901), set(), set(), set()),
        (thread("tiny", 100), {"*", "tiny"}, {"*", "tiny"}, {"*"}),
        (respelt(), {"SMALL"}, {"SMALL"}, set()),
        (overtaking(), {"*", "small"}, {"*", "small", "Mid/dle"}, {"*", "small"}),
        (earlier_post(), {"*", "small"}, {"*", "small"}, {"*"}),
        (larger_limit(), {"small"}, {"*", "small"}, {"*"}),  # The likelihood's notes count the cascades left out.
    ],
    ids=["reply", "too small", "too large", "newly fitted", "spelling", "largest", "month", "size limit"],
)
def test_only_what_new_rows_change_is_fitted(first, out, fitted, tmp_path, rows, by_fit, by_likelihood, by_calibration):
    more = write(tmp_path / "more.jsonl", rows)
    out.do(commands.run, more, **OPTIONS)
    assert fitted == {"fit": by_fit, "likelihood": by_likelihood, "calibration": by_calibration}
    stages = json.loads(out.files["run.json"])["stages"]
    in_all = out.table("fits").subreddit.nunique()
    for step, subreddits in zip(STEPS, (in_all, in_all, 3), strict=True):
        counts = (stages[step]["subreddits_fitted"], stages[step]["subreddits_kept"])
        assert counts == (len(fitted[step]), subreddits - len(fitted[step]))
    assert_as_from_nothing(out, more, first[0])


def test_forget_and_undo(first, out, fitted, tmp_path):
    more = write(tmp_path / "more.jsonl", thread("tiny", 100) + overtaking())
    out.do(commands.run, more, **OPTIONS)
    with_both = deepcopy(out)
    out.do(history.forget, more)
    assert fitted["fit"] == {"*", "small"}
    assert_same_tables(out, first[1])
    out.do(history.undo)
    assert fitted["fit"] == {"*", "small", "tiny"}
    assert_same_tables(out, with_both)


@pytest.mark.parametrize(
    "options", [{"seed": 1}, {"max_size": 6}, {"models": ("genealogy-1",)}, {"max_age": 3}], ids=str
)
def test_other_settings_leave_no_stale_row(first, out, fitted, options):
    out.do(commands.run, first[0], **OPTIONS | options)
    assert fitted["fit"] == set(out.table("fits").subreddit)
    assert_as_from_nothing(out, first[0], **options)


def test_a_cascade_that_complete_only_leaves_out_is_still_counted(first, out, tmp_path):
    orphans = []
    for number in range(200, 210):
        orphans += thread("small", number) + late_reply("small", number, parent="t1_lost")
    more = write(tmp_path / "more.jsonl", orphans)
    out.do(commands.run, first[0], **OPTIONS, complete_only=True)
    out.do(commands.run, more, **OPTIONS, complete_only=True)
    assert_as_from_nothing(out, first[0], more, complete_only=True)


def test_a_new_version_of_the_likelihood_is_calibrated_again(out, fitted, monkeypatch):
    steps = []
    for step in plan.STEPS:
        steps.append(replace(step, version=step.version + (step.name == "likelihood")))
    monkeypatch.setattr(plan, "STEPS", tuple(steps))
    out.do(commands.fit, **OPTIONS)
    assert fitted == {"likelihood": FITTED, "calibration": FITTED - {"small"}}


@pytest.mark.parametrize("harm", ["lost", "spoilt"])
@pytest.mark.parametrize(("table", "step"), [("ks", "fit"), ("models", "likelihood")])
def test_no_row_is_carried_from_a_harmed_table(first, out, fitted, tmp_path, table, step, harm):
    path = max(out.walk(table))
    content = out.files.pop(path)
    if harm == "spoilt":
        out.files[path] = content[:50] + bytes([content[50] ^ 1]) + content[51:]
    more = write(tmp_path / "more.jsonl", late_reply("big"))
    out.do(commands.run, more, **OPTIONS)
    assert fitted[step] == FITTED
    assert_as_from_nothing(out, first[0], more)


@pytest.mark.slow
def test_a_kill_loses_nothing(out, fitted, tmp_path):
    out.do(commands.run, write(tmp_path / "more.jsonl", late_reply("big")), **OPTIONS, no_fit=True)
    unbroken = deepcopy(out)
    with unbroken.killed_after(10**6):
        unbroken.do(commands.fit, **OPTIONS)
        writes = 10**6 - unbroken.changes_left
    for changes in range(0, writes, 13):
        killed = deepcopy(out)
        with pytest.raises(Killed), killed.killed_after(changes):
            killed.do(commands.fit, **OPTIONS)
        killed.do(commands.fit, **OPTIONS)
        assert fitted == {step: {"*", "big"} for step in STEPS}
        assert_same_tables(killed, unbroken)


def test_lost_laws_are_grown_only_when_a_subreddit_needs_them(first, out, fitted, tmp_path):
    del out.files[min(out.walk("_cascades_store/laws"))]
    out.do(commands.fit, **OPTIONS)
    assert fitted == {"fit": set()}
    assert_same_tables(out, first[1])
    more = write(tmp_path / "more.jsonl", late_reply("big"))
    out.do(commands.run, more, **OPTIONS)
    assert json.loads(out.files["run.json"])["stages"]["fit"]["laws_grown"] == 2
    assert_as_from_nothing(out, first[0], more)
