"""Real processes, killed with SIGKILL at random moments of a write, an upgrade and a deletion.

FRIEDMAN_KILLS sets the number of kills for each warehouse. With `-s`, each test prints what its kills left.
"""

import os
import random
import shutil
import time
from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial
from itertools import count

import pytest

from tests.warehouses.checks import assert_only
from tests.warehouses.fixtures import restore
from tests.warehouses.results import assert_same, make_result, mark_of
from tests.warehouses.stores import TABLES, ParquetStore, SqlStore
from tests.warehouses.writer import Job, dying_at, outcomes, writers, writing

pytestmark = pytest.mark.slow

KILLS, GROUPS = int(os.environ.get("FRIEDMAN_KILLS", "20")), 200
THIRD = KILLS // 3


def kill_often(kills: int, arrange: Callable[[int], Job], inspect: Callable[[int], str]) -> None:
    """Run jobs until so many were killed unfinished. `inspect` checks and names the state that one left."""
    chance, left, span, number = random.Random(0), Counter[str](), None, 0
    while left.total() < kills:
        number += 1
        with writers(arrange(number)) as (writer,):
            start = time.monotonic()  # only to spread the kills over a job
            if finished := writer.is_done(within=chance.uniform(0, span) if span else 180):
                assert writer.outcome() == "done"
            taken = time.monotonic() - start
        state = inspect(number)
        if finished:
            assert state == "new"
            span = taken
        else:
            left[state] += 1
            span *= 1.02  # so that the last moments stay in reach when jobs get slower
    print(f"\n{left.total()} kills in {number} jobs left {dict(sorted(left.items()))}")


def test_a_killed_writer_leaves_the_old_result_or_the_new(real_store):
    marks = [0]

    def inspect(mark: int) -> str:
        found = real_store.read()
        assert mark_of(found) in (marks[-1], mark)
        marks.append(mark_of(found))
        assert_same(found, make_result(marks[-1], GROUPS))
        return "new" if marks[-1] == mark else "old"

    real_store.write(make_result(0, GROUPS))
    kill_often(KILLS - 2 * THIRD, lambda mark: writing(real_store, mark, GROUPS), inspect)
    real_store.write(make_result(0, 5))
    assert_only(real_store, 0, 5)
    if isinstance(real_store, ParquetStore):
        assert len(list(real_store.root.glob("*/checkout-*/*/*/*"))) == len(TABLES)


def test_a_killed_upgrade_leaves_the_old_result_or_the_new_and_can_be_repeated(real_store):
    restore(real_store, "format_1")
    old, new = real_store.read(), make_result(1, GROUPS)

    def arrange(_: int) -> Job:
        real_store.wipe()
        restore(real_store, "format_1")
        return partial(real_store.write, new)

    def inspect(_: int) -> str:
        found = real_store.read()
        is_new = mark_of(found) == mark_of(new)
        assert_same(found, new if is_new else old)
        real_store.write(make_result(2, 5))
        assert_only(real_store, 2, 5)
        if isinstance(real_store, SqlStore):
            assert real_store.values("latest_effects", "n_blocks") == [2] * 10
        return "new" if is_new else "old"

    kill_often(THIRD, arrange, inspect)


def test_a_killed_deletion_leaves_each_result_whole_or_gone_and_can_be_repeated(real_store):
    results = {day: make_result(day, GROUPS) for day in (1, 2, 3)}
    deletion = partial(real_store.delete, before="2026-01-03")
    real_store.write(results[3], as_of="2026-01-03")

    def arrange(_: int) -> Job:
        for day in (1, 2):
            real_store.write(results[day], as_of=date(2026, 1, day))
        return deletion

    def inspect(_: int) -> str:
        days = real_store.days()
        for day in days[:-1]:
            assert_same(real_store.read(as_of=date(2026, 1, day)), results[day])
        assert deletion().height == len(days) - 1
        assert_only(real_store, 3, GROUPS)
        return {3: "old", 2: "one gone", 1: "new"}[len(days)]

    kill_often(THIRD, arrange, inspect)


def test_a_first_writer_that_is_killed_does_not_block_its_retry(real_store):
    for attempt in range(12):
        with writers(writing(real_store, 1, GROUPS)) as (writer,):
            if writer.is_done(within=0.01 * 1.5**attempt):
                assert writer.outcome() == "done"
                break
    real_store.write(make_result(2, 5))
    assert_only(real_store, 2, 5)


def test_parquet_survives_death_between_the_steps_of_a_deletion(parquet_store):
    """The steps are so short that random kills seldom fall between them."""
    store, left = parquet_store, set()
    store.write(make_result(1), as_of="2026-01-01")
    superseded = shutil.copytree(store.root, store.root.with_name("superseded"))
    for day in (1, 2):
        store.write(make_result(10 + day), as_of=date(2026, 1, day))
    # As after a rerun that died before it could remove the result that it had replaced.
    shutil.copytree(superseded, store.root, dirs_exist_ok=True)
    start = shutil.copytree(store.root, store.root.with_name("start"))
    deletion = partial(store.delete, before="2026-01-03")
    for change in count(1, 3):
        store.wipe()
        shutil.copytree(start, store.root)
        (outcome,) = outcomes(partial(dying_at, change, deletion))
        left.add(days := tuple(store.days()))
        for day in days:
            assert_same(store.read(as_of=date(2026, 1, day)), make_result(10 + day))
        deletion()
        assert store.counts() == [0] * len(TABLES)
        if outcome != "died":
            break
    assert (outcome, left) == ("done", {(1, 2), (2,), ()})
