"""How `where` is taken apart and identified."""

import operator
import os
import random
import subprocess
import sys
from datetime import date, datetime
from functools import reduce

import duckdb
import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.options import Reading
from friedman_ops.sources.conditions import apply_all, conditions_of, where_digest
from tests.sources.clean import CLEAN, DAYS, assert_same, run, write, write_lake

ROWS = pl.DataFrame(
    {"id": range(12), "x": [1, 2, 3, None] * 3, "s": ["a and b", "it's", None] * 4, "t": ["NA", "5"] * 6}
)
LEAVES = [
    "x between 1 and 2",
    "x not between 2 and 3",
    "s = 'a and b'",
    "s <> 'it''s'",
    "id in (1, 5, 7, 8)",
    "case when x > 1 and id > 3 or x = 1 then 1 else 0 end = 1",
    "x is null",
    "(id + 1) * 2 > 9 /* or ( */",
    "id < 10 -- and )\n",
    "coalesce(x > 1 and id > 2, false)",
]


def has_clock():
    try:
        return pl.sql_expr("now() > current_date") is not None
    except pl.exceptions.PolarsError:
        return False


needs_clock = pytest.mark.skipif(not has_clock(), reason="the SQL of this Polars cannot tell the time")


def selected(where, frame=ROWS):
    conditions = conditions_of(Reading(where=where))
    return apply_all(conditions, frame.lazy(), "the rows").collect()["id"].to_list()


def random_condition(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(LEAVES)
    text = random_condition(rng, depth - 1)
    for _ in range(rng.randint(1, 3)):
        text += f" {rng.choice(['and', 'AND', 'or'])} {random_condition(rng, depth - 1)}"
    return rng.choice(["{}", "({})", "not ({})", "not {}"]).format(text)


def test_regrouped_sql_selects_what_duckdb_selects():
    rng = random.Random(1)
    table = duckdb.connect().from_arrow(ROWS.to_arrow())
    for _ in range(60):
        where = random_condition(rng, 3)
        expected = table.query("rows", f"select id from rows where {where} order by id").fetchall()
        assert selected(where) == [row[0] for row in expected], where


@pytest.mark.parametrize("join", ["and", "or"])
def test_a_thousand_terms(tmp_path, join):
    """Unbalanced, Polars needs minutes for these."""
    numbers = range(4, 1004)
    if join == "and":
        sql = " and ".join(f"user <> {n} and score < {n}" for n in numbers[:500])
        expression = reduce(operator.and_, (pl.col("user") != n for n in numbers))
    else:
        sql = " or ".join(f"(user = {7 - n} and score < {n})" for n in numbers[:500])
        expression = reduce(operator.or_, (pl.col("user") == 7 - n for n in numbers))
    (write_lake(tmp_path, "day") / "day=2026-01-01/part-0.parquet").write_bytes(b"pruned, so never opened")
    expected = CLEAN.filter(pl.col("user") < 4, pl.col("day") > DAYS[0])
    for where in (f"({sql}) and day > '2026-01-01'", expression & (pl.col("day") > DAYS[0])):
        assert len(conditions_of(Reading(where=where))) <= 3
        assert_same(run(tmp_path, where=where), expected)


def test_terms_on_many_columns():
    frame = ROWS.with_columns((pl.col("id") + n).alias(f"c{n}") for n in range(40))
    assert selected(" and ".join(f"c{n} < 45" for n in range(40)), frame) == list(range(6))


@pytest.mark.parametrize("others", [0, 20])
def test_a_conversion_sees_only_rows_that_passed_the_terms_before_it(others):
    terms = ["t is not null", *(f"id <> {99 + n}" for n in range(others)), "id % 2 = 1", "t::int > 3"]
    assert selected(" and ".join(terms)) == [1, 3, 5, 7, 9, 11]


@pytest.mark.parametrize(
    "where",
    ["x > 1) or (x < 1", "(x > 1", "x > 1 and", "x > 1 and and x < 3", "--", "x > 1 limit 2", "x > 1 as y"],
)
def test_broken_sql_is_not_mended(where):
    with pytest.raises(fo.OptionError, match="not a SQL condition"):
        selected(where)


@pytest.mark.parametrize(
    "where",
    [
        pl.col("t").cast(pl.Int64) > pl.col("x").mean(),
        "t::int > avg(x)",
        "t::int > max(x) over (partition by s)",
    ],
    ids=range(3),
)
def test_a_conversion_does_not_hide_a_look_at_other_rows(where):
    with pytest.raises(fo.OptionError):
        selected(where)


def test_a_year_that_nanoseconds_cannot_hold_is_refused():
    frame = ROWS.with_columns(at=pl.lit(datetime(2026, 1, 2), pl.Datetime("ns")))
    assert len(selected("at < '2200-01-01'", frame)) == len(ROWS)
    with pytest.raises(fo.OptionError, match=r"year 9999.*nanoseconds"):
        selected("x = 1 or at < '9999-01-01'", frame)


@pytest.mark.parametrize(
    ("where", "repeatable"),
    [
        ("current_plan = 'pro'", True),
        ('random_seed = 1 and now = 2 and "today" = 3', True),
        ("plan = 'now' or plan = 'current_date' -- now()", True),
        pytest.param("day < current_date", False, marks=needs_clock),
        pytest.param("now < now()", False, marks=needs_clock),
        (pl.col("Anonymous") == "Anonymous", True),
        (pl.col("x").map_batches(lambda x: x > 1, pl.Boolean, is_elementwise=True), False),
    ],
    ids=range(7),
)
def test_only_the_clock_chance_and_python_make_a_condition_unrepeatable(where, repeatable):
    assert all(condition.key() for condition in conditions_of(Reading(where=where))) == repeatable


def test_a_column_named_like_a_clock_leaves_the_cache_on(tmp_path):
    file = write(CLEAN.with_columns(current_plan=pl.lit("pro")), tmp_path / "rows.parquet")
    assert_same(run(file, where="current_plan = 'pro'", cache=tmp_path / "cache"))
    assert list((tmp_path / "cache").rglob("*.parquet"))


def test_digests_tell_conditions_apart():
    x, long = pl.col("x"), "n" * 200
    wheres = [
        None,
        x.is_in(range(100)),
        x.is_in([*range(50), 500, *range(51, 100)]),
        ~x.is_in(range(100)),
        x.is_in([date(1970, 1, 2)]),
        x.is_in([1]),
        x.is_in(["1"]),
        x == long + "a",
        x == long + "b",
        (x > 1) & (x < 5),
        (x > 1) | (x < 5),
        "x = 'a b'",
        "x = 'a  b'",
    ]
    assert len(set(map(where_digest, wheres))) == len(wheres)


def test_a_digest_is_the_same_in_another_process():
    """The order of a set of strings, and a function's pickle, differ from one process to the next."""
    where = "pl.col('s').is_in(set('abcdefgh')) & pl.col('x').map_batches(lambda x: x > 1, pl.Boolean)"
    code = f"import polars as pl, {where_digest.__module__} as m; print(m.where_digest({where}))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True, timeout=120)
    assert printed.strip() == where_digest(eval(where))
