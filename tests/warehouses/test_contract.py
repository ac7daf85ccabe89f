"""What every warehouse promises."""

import math
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from friedman_ops.options import Options
from friedman_ops.runtime.interrupts import Interrupted, Switch, obeying
from friedman_ops.tables.info import Entry, Origin
from friedman_ops.warehouses import history, runs
from tests.warehouses.checks import refused
from tests.warehouses.results import assert_same, make_result, mark_of, rows_for, warning_codes
from tests.warehouses.stores import DAY, TABLES, BigQueryStore, SnowflakeStore

AWKWARD = 'it\'s "50%"; DROP TABLE x; -- %s %(a)s $1 @b \\ `é`'


def test_a_result_comes_back_with_its_run(store):
    result = make_result(
        options={
            "treatments": ["low", "mid", "high"],
            "control": "low",
            "better": {"latency": "lower"},
            "margin": "2%",
            "primary": "latency",
        },
        input_files=3,
        rows_ignored={"null key": 4},
        window_start="2026-01-01",
        package_version="0.0.1",
        newest_data=datetime(2026, 1, 30, 23, 59, tzinfo=UTC),
        entries=(Entry({"experiment": "1"}, Options.of({"control": "mid"}), ("latency",), "2026-01-05"),),
        origin=Origin("daily/2026-01-31", "evaluate", "abc"),
    )
    store.write(result)
    found = store.read()
    assert_same(found, result)
    assert found.info == replace(result.info, evaluation="checkout", as_of=datetime(2026, 1, 31, tzinfo=UTC))


def test_a_rerun_replaces_its_key_and_nothing_else(store):
    store.write(make_result(1), as_of="2026-01-30")
    store.write(make_result(2), evaluation="Checkout")
    store.write(make_result(3, groups=5))
    rerun = make_result(4, groups=1, pairs=False)
    store.write(rerun)

    assert store.counts() == [2 + 2 + 1, 6 + 6 + 3, 6 + 6 + 0, 4 + 4 + 0, 3]
    assert_same(store.read(evaluation="checkout"), rerun)
    assert_same(store.read(evaluation="checkout", as_of=date(2026, 1, 30)), make_result(1))
    assert_same(store.read(evaluation="Checkout"), make_result(2))


def test_the_latest_goes_by_as_of_and_a_missing_result_lists_what_there_is(store):
    morning = datetime(2026, 1, 31, 9, 0, 0, 123456, ZoneInfo("Asia/Kolkata"))
    store.write(make_result(1), as_of=morning)
    store.write(make_result(2), as_of=DAY)  # a backfill

    assert mark_of(store.read()) == mark_of(store.read(as_of="2026-01-31T03:30:00.123456")) == 1
    with refused(r"as of 2026-01-01.*2026-01-31T03:30:00.123456\+00:00.*2026-01-31T00:00:00"):
        store.read(as_of="2026-01-01")
    with refused("no evaluation 'search'. It has 'checkout'"):
        store.read(evaluation="search")
    past = history(store.uri)
    assert past.select("as_of", "n_blocks").unique(maintain_order=True).rows() == [
        (datetime(2026, 1, 31, tzinfo=UTC), 2),
        (morning, 1),
    ]


def test_reading_creates_nothing(store):
    with refused("no results|no DuckDB database"):
        store.read()
    assert store.tables() == set()


def test_extreme_numbers_and_any_text_round_trip(store):
    numbers = [math.inf, -math.inf, None, 1e-300, 5e-324, 0.1 + 0.2, 1.7976931348623157e308]
    texts = ["", None, "Zürich 東京 🙂", AWKWARD, "two\nlines\r\n\\.\n", "NULL", " \\N "]
    result = make_result(groups={"experiment": texts}, treatments=["", AWKWARD, "ß"])
    tests = result.tests.with_columns(
        f_statistic=pl.Series(numbers),
        warnings=pl.Series(texts),
        df=pl.Series([None, 2**63 - 1, 0, 1, 2, 3, 4]),
        significant=pl.Series([None, True, False, None, None, None, None]),
        p_page=pl.lit(None, pl.Float64),
    )
    result = replace(result, tests=tests)
    store.write(result, evaluation=AWKWARD)
    store.write(result, evaluation=AWKWARD)
    assert_same(store.read(evaluation=AWKWARD), result)
    assert store.values("runs", "evaluation") == [AWKWARD]


def groups_of_every_type() -> dict:
    moment = datetime(2026, 3, 29, 1, 30, 0, 250000)
    return {
        "day": [date(1969, 12, 31), date(2026, 1, 31), None],
        "naive": pl.Series([moment, datetime(1960, 1, 1), None], dtype=pl.Datetime("ms")),
        "zoned": pl.Series([moment, moment + timedelta(microseconds=1), None], dtype=pl.Datetime("ns"))
        .dt.replace_time_zone("UTC")
        .dt.convert_time_zone("Europe/Paris"),
        "clock": [time(0), time(23, 59, 59, 999999), None],
        "span": pl.Series([timedelta(days=-1), timedelta(milliseconds=5), None], dtype=pl.Duration("ms")),
        "flag": [True, False, None],
        "tiny": pl.Series([-128, 127, None], dtype=pl.Int8),
        "hash": pl.Series([0, 2**64 - 1, None], dtype=pl.UInt64),
        "share": pl.Series([0.1, math.inf, None], dtype=pl.Float32),
        "price": pl.Series([Decimal("1.50"), Decimal("-" + "9" * 36 + ".99"), None], dtype=pl.Decimal(38, 2)),
        "size": pl.Series(["small", "large", None], dtype=pl.Enum(["small", "unused", "large"])),
        "country": pl.Series(["fr", "de", None], dtype=pl.Categorical),
        "raw": [b"\x00\xff", b"", None],
        "nothing": [None, None, None],
    }


@pytest.mark.oldest
def test_by_columns_keep_their_types(store):
    groups = groups_of_every_type()
    result = make_result(groups=groups)
    store.write(result)
    if isinstance(store, SnowflakeStore):  # the emulator stores a null timestamp, but sends it as 1970
        assert store.sql("SELECT COUNT(naive), COUNT(zoned) FROM friedman_tests") == [(2, 2)]
        result = make_result(
            groups=groups | {name: groups[name].fill_null(strategy="forward") for name in ("naive", "zoned")}
        )
        store.write(result)
    assert_same(store.read(), result)


def test_evaluations_with_other_by_columns_share_the_tables(store):
    results = {
        "overall": make_result(1, {}),
        "regions": make_result(2, {"Region": ["eu", None], "order": [2, 1]}),
        "hours": make_result(3, {"hour": [datetime(2026, 1, 1, 9)], "region": ["us"]}),
    }
    for name, result in results.items():
        store.write(result, evaluation=name)
    for name, result in results.items():
        assert_same(store.read(evaluation=name), result)
    with refused("several evaluations. Name one: 'hours', 'overall', 'regions'"):
        store.read()


def test_a_type_clash_is_refused_untouched(store):
    store.write(make_result(1, {"experiment": ["7"]}))
    with refused("'experiment' of friedman_tests .* holds text values, and this result's are integer"):
        store.write(make_result(2, {"extra": [1], "experiment": [7]}))
    assert_same(store.read(), make_result(1, {"experiment": ["7"]}))
    store.write(make_result(3, {"extra": ["so it was not added as an integer"]}))


def test_by_columns_that_were_all_null_at_first_take_any_type(store):
    groups = groups_of_every_type()
    blank, typed = make_result(1, {name: [None] for name in groups}), make_result(2, groups)
    store.write(blank, as_of="2026-01-01")
    store.write(typed, as_of="2026-01-02")
    assert_same(store.read(as_of="2026-01-01"), blank)
    assert_same(store.read(), typed)
    assert_frame_equal(history(store.uri).drop("as_of").tail(3), typed.tests)
    assert set(store.values("tests", "tiny")) == {"-128", "127", None}


def test_a_by_column_may_be_all_null_in_a_later_result(store):
    typed = make_result(1, {"experiment": [7], "flag": [True]})
    blank = make_result(2, {"experiment": pl.Series([None], dtype=pl.String), "flag": [None]})
    store.write(typed, as_of="2026-01-01")
    store.write(blank)
    assert_same(store.read(), blank)
    assert history(store.uri).select("experiment", "flag").rows() == [(7, True), (None, None)]


def test_awkward_identifiers_stay_text(store):
    result = make_result(groups={AWKWARD: ["a"], "^.*$": [1], "*": [2], "select": [3], "Verdict": [4]})
    place = {"table_prefix": "../a'b\"c;%s ", "schema": "Team_A"}
    store.write(result, **place)
    store.write(result, **place)
    assert_same(store.read(**place), result)
    with refused("no results"):
        store.read()


def test_columns_that_users_added_survive(store):
    store.write(make_result(1), as_of="2026-01-30")
    store.add_note()
    store.write(make_result(2))
    store.write(make_result(3, {"region": ["eu"]}))
    assert sorted(store.values("tests", "note"), key=str) == [None, "seen", "seen"]
    assert_same(store.read(as_of="2026-01-30"), make_result(1))


def test_a_newer_format_is_refused_untouched(store):
    store.write(make_result(1))
    store.set_format_version(2)
    with refused("format version 2.*Upgrade"):
        store.write(make_result(2), evaluation="another")
    with refused("format version 2.*Upgrade"):
        store.read()
    assert store.counts() == rows_for(2)


@pytest.mark.parametrize("table", ["pairs", "runs"])
def test_a_foreign_table_is_refused_untouched(store, table):
    store.plant_foreign(table)
    with refused(f"friedman_{table} .* did not make it"):
        store.write(make_result())
    assert store.tables() == {f"friedman_{table}"}
    assert store.values(table, "evaluation") == ["checkout"]


def test_a_result_that_lost_a_row_is_not_passed_off_as_whole(store):
    store.write(make_result())
    store.lose_a_pair()
    with refused("no longer has exactly the 6 rows"):
        store.read()
    store.write(make_result(2))
    assert_same(store.read(), make_result(2))


def test_the_latest_view_shows_the_newest_tests_of_each_evaluation(sql_store):
    sql_store.write(make_result(2, 1))
    sql_store.write(make_result(1, 1), as_of="2026-01-30")
    sql_store.write(make_result(3, {"region": ["eu"]}), evaluation="search", as_of="2025-01-01")
    rows = sql_store.sql(f"SELECT evaluation, n_blocks, region FROM {sql_store.name('latest')} ORDER BY 1")
    assert rows == [("checkout", 2, None), ("search", 3, "eu")]
    view = sql_store.name("latest_effects")
    assert sql_store.sql(f"SELECT evaluation, n_blocks, region FROM {view} ORDER BY 1") == sorted(rows * 2)
    assert sql_store.tables() == {
        f"friedman_{name}" for name in (*TABLES, "latest", "latest_effects", "decisions")
    }


def test_a_foreign_latest_view_is_not_replaced(sql_store):
    sql_store.plant_foreign("latest")
    with refused("friedman_latest .* did not make it"):
        sql_store.write(make_result())
    assert sql_store.tables() == {"friedman_latest"}


def test_a_foreign_effects_table_is_left_alone_and_the_rest_is_written(store):
    store.plant_foreign("effects")
    with pytest.warns(fo.FriedmanWarning, match="effects_not_stored: .*friedman_effects .* did not make it"):
        store.write(make_result(options={"margin": 1}))
    found = store.read()
    assert (found.pairs.height, found.effects.height) == (6, 0)
    assert warning_codes(found) == [{"effects_lost"}] * 2
    assert store.values("effects", "evaluation") == ["checkout"]


def test_the_view_outlives_a_column_that_a_user_adds_and_renames(sql_store):
    view, tests = sql_store.name("latest"), sql_store.name("tests")
    sql_store.write(make_result(1, 1))
    sql_store.add_note()
    assert sql_store.sql(f"SELECT n_blocks FROM {view}") == [(1,)]
    sql_store.write(make_result(2, {"region": ["eu"]}))
    if not isinstance(sql_store, BigQueryStore):  # its emulator cannot rename a column
        sql_store.sql(f"ALTER TABLE {tests} RENAME COLUMN note TO remark")
    sql_store.write(make_result(3, {"city": ["Bern"]}))
    assert sql_store.sql(f"SELECT n_blocks, region, city FROM {view}") == [(3, None, "Bern")]


def test_a_view_that_a_user_edited_is_left_alone(sql_store):
    view = sql_store.name("latest")
    sql_store.write(make_result(1, 2))
    sql_store.sql(
        f"CREATE OR REPLACE VIEW {view} AS SELECT * FROM {sql_store.name('tests')} WHERE significant"
    )
    sql_store.write(make_result(2, {"region": ["eu", "us"]}), as_of="2026-02-01")
    assert sql_store.sql(f"SELECT n_blocks FROM {view} ORDER BY 1") == [(1,), (2,)]


def test_a_write_or_deletion_that_was_told_to_stop_commits_nothing(store):
    store.write(make_result(1))
    with obeying(Switch(stopped=True)):
        with pytest.raises(Interrupted):
            store.write(make_result(2))
        with pytest.raises(Interrupted):
            store.delete(as_of=DAY)
    assert_same(store.read(), make_result(1))


@pytest.mark.oldest
def test_results_are_listed_followed_and_deleted(store):
    for day in (1, 2, 3):
        store.write(make_result(day, effects=day > 1), as_of=date(2026, 1, day))
    store.write(make_result(9), evaluation=AWKWARD, as_of="2026-01-01")
    with pytest.warns(fo.FriedmanWarning, match="future_as_of: .*2162-01-01.*delete"):
        store.write(make_result(4), as_of="2162-01-01")
    listed = runs(store.uri)
    assert listed.select("evaluation", "input_rows", "effects_rows").rows() == [
        *(("checkout", mark, 4 * (mark > 1)) for mark in (1, 2, 3, 4)),
        (AWKWARD, 9, 4),
    ]

    assert store.delete(as_of="2162-01-01", dry_run=True).equals(listed[3])
    assert store.delete(as_of="2162-01-01").equals(listed[3])
    latest = store.read(evaluation="checkout")
    assert_same(latest, make_result(3))
    expected = [
        make_result(day).effects.select(pl.lit(datetime(2026, 1, day, tzinfo=UTC)).alias("as_of"), pl.all())
        for day in (2, 3)
    ]
    assert_frame_equal(latest.load_history("effects"), pl.concat(expected))

    assert store.delete(before="2026-01-03").equals(listed[:2])
    with pytest.warns(fo.FriedmanWarning, match="nothing to delete.* before 2026-01-03.* as of '2026-01-03"):
        assert store.delete(before="2026-01-03").is_empty()
    assert store.counts() == rows_for(4, runs=2)
    assert store.delete(AWKWARD, before="2027-01-01").equals(listed[4])
    assert_same(store.read(), make_result(3))


def test_pruned_and_damaged_old_runs_do_not_break_the_latest(store):
    store.write(make_result(1), as_of="2026-01-01")
    store.spoil_runs("by_types", "{not json")
    store.spoil_runs("options", "")
    store.write(make_result(2), as_of="2026-01-02")
    store.prune("tests")
    for day in (3, 4):
        store.write(make_result(day, options={"planned_blocks": 9}), as_of=date(2026, 1, day))

    latest = store.read()
    assert_same(latest, make_result(4))
    assert latest.load_history()["n_blocks"].to_list() == [3, 3, 4, 4]
    with pytest.warns(fo.FriedmanWarning, match="leaves out 2 of 4 runs.*no longer has exactly"):
        history(store.uri)
    with refused("2026-01-01.* is damaged"):
        store.read(as_of="2026-01-01")
    assert store.delete(before="2026-01-03").height == 2
    assert store.counts() == rows_for(4, runs=2)
