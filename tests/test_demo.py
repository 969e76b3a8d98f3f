"""What the demo plants in its authors. `test_docs` checks what the demo's own run says of them."""

import pandas as pd

import cascade_udfs as cu
from cascade_udfs.demo.archive import PLANTED, WITH_BOT
from cascade_udfs.demo.made_up import made_up_rows, write_archive


def test_authors_change_no_tree():
    few = [planted._replace(threads=20) for planted in (*PLANTED, WITH_BOT)]
    with_authors = made_up_rows(few, months=2, seed=0, has_authors=True)
    pd.testing.assert_frame_equal(with_authors.drop(columns="author"), made_up_rows(few, months=2, seed=0))


def test_the_planted_gamma_is_found_only_without_the_bot(tmp_path):
    write_archive(tmp_path, made_up_rows([WITH_BOT], months=1, seed=0, largest=40, has_authors=True))

    def gamma(**view):
        with cu.study(tmp_path, models="genealogy-1", **view) as study:
            return study.table("parameters", subreddit="helpdesk", month="*", model="genealogy-1").iloc[0]

    without_bot = gamma(exclude_authors="AutoModerator")
    assert without_bot.low < WITH_BOT.parameters["gamma"] < without_bot.high < gamma().low
