"""The view of each candidate's newest decision, and the manual's ways to the same answer."""

import logging
import re
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import duckdb
import polars as pl
import pytest

import friedman_ops as fo
from tests.report.examples import decide, trial
from tests.warehouses.fixtures import restore
from tests.warehouses.results import make_result
from tests.warehouses.stores import BigQueryStore, DeltaStore

MANUAL = (Path(__file__).parents[2] / "docs" / "warehouses.md").read_text()
SECTION = MANUAL.partition("## The latest decisions")[2].partition("\n## ")[0]
EVERY, CURRENT, WITHOUT_VIEW = re.findall(r"```sql\n(.*?);\n```", SECTION, re.DOTALL)
(RECIPE,) = re.findall(r"```python\n(.*?)```", SECTION, re.DOTALL)

FASTER, SAME, SLOWER = (-6, 0), (0, 0), (6, 0)


def day(number: int) -> datetime:
    return datetime(2026, 1, number, tzinfo=UTC)


@pytest.fixture(scope="module")
def season() -> list[tuple[int, fo.Result]]:
    """Writes in their order, by day. "gone" leaves after day 2, and day 3 brings slices and is run again."""

    def judged(outcomes: dict, n: int, **options) -> fo.Result:
        rows = trial(outcomes, n).rename({"g": "experiment"})
        # The guardrail has ten blocks fewer than the primary metric.
        score = pl.when(pl.col("unit") >= 10).then("score")
        return decide(rows.with_columns(score=score, odd=pl.col("unit") % 2), by="experiment", **options)

    return [
        (2, judged({"gone": SLOWER, "kept": SAME, None: SAME}, 120)),
        (3, judged({"gone": FASTER, "kept": SLOWER}, 130)),
        (3, judged({"kept": FASTER, None: SLOWER}, 200, slices=["odd"])),
        (1, judged({"gone": FASTER, "kept": SAME}, 110)),
    ]


NEWEST = {
    ("checkout", "gone", "new", "stop", 110, day(2)),
    ("checkout", "kept", "new", "ship", 190, day(3)),
    ("checkout", None, "new", "stop", 190, day(3)),
}


def ask(store, query: str) -> list[tuple]:
    return store.sql(re.sub(r"friedman_(\w+)", lambda found: store.name(found[1]), query))


def shown(store, columns: str) -> list[tuple]:
    """Of synthetic results, `n_blocks` is the mark. They have two candidates, and this is about one."""
    rows = ask(store, f"SELECT {columns} FROM friedman_decisions WHERE treatment_b = 'mid'")
    return sorted(rows, key=repr)


def columns_of(store) -> list[str]:
    return [
        name
        for (name,) in store.sql(
            "SELECT column_name FROM information_schema.columns WHERE table_name = 'friedman_decisions' "
            "ORDER BY ordinal_position"
        )
    ]


def test_the_manual_s_queries_give_one_row_for_each_candidate(sql_store, season):
    for number, result in season:
        sql_store.write(result, as_of=day(number))
    assert sorted(ask(sql_store, EVERY), key=repr) == sorted(NEWEST, key=repr)
    assert set(ask(sql_store, CURRENT)) == {row for row in NEWEST if row[-1] == day(3)}

    sql_store.delete(as_of=day(3))
    expected = season[0][1].decisions.select("experiment", "decision", "n_blocks").rows()
    assert {(row[1], row[3], row[4]) for row in ask(sql_store, EVERY)} == set(expected)


def test_the_manual_gives_folders_the_same_answer(folder_store, season):
    for number, result in season:
        folder_store.write(result, as_of=day(number))
    names = {"fo": fo, "uri": folder_store.uri}
    exec(RECIPE, names)
    rows = names["newest"].select("experiment", "treatment_b", "decision", "n_blocks", "as_of").rows()
    assert sorted(rows, key=repr) == sorted((row[1:] for row in NEWEST), key=repr)

    with duckdb.connect() as engine:
        for table in ("effects", "runs"):
            if isinstance(folder_store, DeltaStore):
                files = folder_store.table(table).file_uris()
            else:
                files = list(map(str, folder_store.files(table)))
            engine.read_parquet(files, union_by_name=True).create_view(f"friedman_{table}")
        assert sorted(engine.sql(WITHOUT_VIEW).fetchall(), key=repr) == sorted(NEWEST, key=repr)


def test_by_columns_of_other_evaluations_and_later_ones_keep_groups_apart(sql_store):
    sql_store.write(make_result(1, {}), "plain")
    sql_store.write(make_result(2, {"margin": [0.5, None]}), "priced")
    sql_store.write(make_result(3, {"margin": [0.5, 0.5], "slice": ["a", "b"]}), "priced", "2026-02-01")
    assert shown(sql_store, "n_blocks, evaluation, by_margin, slice") == [
        (1, "plain", None, None),
        (2, "priced", 0.5, None),
        (2, "priced", None, None),
        (3, "priced", 0.5, "a"),
        (3, "priced", 0.5, "b"),
    ]


def test_a_candidate_has_one_row_when_its_control_changes(duckdb_store):
    duckdb_store.write(make_result(1, 1))
    duckdb_store.write(make_result(2, 1, treatments=["other", "mid"]), as_of="2026-02-01")
    assert shown(duckdb_store, "treatment_a, decision") == [("other", "mark 2")]


def test_rows_that_no_run_owns_and_results_without_decisions_are_passed_over(duckdb_store):
    undecided = make_result(3, 1)
    undecided = replace(undecided, effects=undecided.effects.with_columns(decision=pl.lit(None, pl.String)))
    for number, result in enumerate([make_result(1, 1), make_result(2, 1), undecided], 1):
        duckdb_store.write(result, as_of=day(number))
    assert shown(duckdb_store, "decision, as_of") == [("mark 2", day(2))]
    # As after a rerun by release 0.1, which knows no effects.
    duckdb_store.sql("UPDATE friedman_runs SET write_id = '000000002-0000000000000000' WHERE input_rows = 2")
    assert shown(duckdb_store, "decision, as_of") == [("mark 1", day(1))]


def test_a_by_column_that_the_view_lacks_gives_no_decision_until_any_write_adds_it(sql_store):
    """The column comes behind the view's back, as from release 0.2. A user's own column is no by column."""
    sql_store.write(make_result(1, 1), "other")
    if isinstance(sql_store, BigQueryStore):
        views = f"`{sql_store.project}.results.INFORMATION_SCHEMA.VIEWS`"
        query = dict(sql_store.sql(f"SELECT table_name, view_definition FROM {views} AS v"))[
            "friedman_decisions"
        ]
    else:
        ask(sql_store, "ALTER VIEW friedman_decisions RENAME TO before")
    sql_store.write(make_result(2, {"region": ["eu", "us"]}))
    ask(sql_store, "DROP VIEW friedman_decisions")
    if isinstance(sql_store, BigQueryStore):
        sql_store.sql(f"CREATE VIEW {sql_store.name('decisions')} AS {query}")
    else:
        ask(sql_store, "ALTER VIEW before RENAME TO friedman_decisions")
    assert shown(sql_store, "n_blocks, decision") == [(1, "mark 1"), (2, None)]

    ask(sql_store, f"ALTER TABLE friedman_effects ADD COLUMN note {sql_store.text}")
    ask(sql_store, "UPDATE friedman_effects SET note = 'seen' WHERE TRUE")
    sql_store.write(make_result(3, 1), "other", "2026-02-01")
    assert shown(sql_store, "decision, region") == [("mark 2", "eu"), ("mark 2", "us"), ("mark 3", None)]


@pytest.mark.parametrize("kind", ["duckdb", "postgres"])
def test_the_first_write_to_a_released_warehouse_shows_the_decisions_that_it_holds(kind, request):
    store = request.getfixturevalue(f"{kind}_store")
    restore(store, "format_1_effects")
    store.write(make_result(1, {'it\'s "50%"': [date(2026, 1, 1)]}), "new")
    store.write(make_result(2, {"city": ["Bern"]}), "newer")
    pair = ["treatment_a", "treatment_b", "decision", "n_blocks"]
    expected = store.read(evaluation="experiments").decisions.select("exp", *pair)
    found = store.sql(
        f"SELECT exp, {', '.join(pair)} FROM friedman_decisions WHERE evaluation = 'experiments' ORDER BY 3"
    )
    assert found == expected.sort("treatment_b").rows() != []
    assert columns_of(store) == ["evaluation", "as_of", "exp", 'it\'s "50%"', *pair, "city"]


def test_a_by_column_that_shares_a_column_with_other_results_splits_none_of_their_groups(
    duckdb_store, season
):
    duckdb_store.write(make_result(1, {"doubt_codes": ["a", "b"]}), "namesake")
    result = season[0][1]
    effects = result.effects.with_columns(doubt_codes="metric")
    duckdb_store.write(replace(result, effects=effects))
    assert duckdb_store.values("decisions", "evaluation").count("checkout") == 3
    assert shown(duckdb_store, "decision") == [(None,)]


def test_a_user_s_table_of_that_name_is_left_alone(sql_store, caplog):
    sql_store.plant_foreign("decisions")
    with caplog.at_level(logging.WARNING):
        sql_store.write(make_result())
    assert ask(sql_store, "SELECT * FROM friedman_decisions") == [("checkout",)]
    assert re.search("friedman_decisions .* left without .*experiment", caplog.text, re.IGNORECASE)


@pytest.mark.parametrize("kind", ["duckdb", "postgres"])
def test_an_edit_of_the_view_s_query_is_kept(kind, request):
    store = request.getfixturevalue(f"{kind}_store")
    store.write(make_result(1, 1))
    if kind == "duckdb":
        ((definition,),) = store.sql("SELECT sql FROM duckdb_views WHERE view_name = 'friedman_decisions'")
    else:
        ((definition,),) = store.sql("SELECT pg_get_viewdef('friedman_decisions')")
    query = definition[definition.index("SELECT") :].replace("as_of DESC", "as_of")
    store.sql(f"CREATE OR REPLACE VIEW friedman_decisions AS {query}")
    store.write(make_result(2, {"experiment": [0], "region": ["eu"]}), as_of="2026-02-01")
    assert shown(store, "decision") == [("mark 1",)]


def test_the_view_outlives_a_by_column_that_a_user_drops(duckdb_store):
    duckdb_store.write(make_result(1, {"region": ["eu"]}), "old")
    duckdb_store.delete("old", before="2027-01-01")
    duckdb_store.sql("ALTER TABLE friedman_effects DROP COLUMN region")
    duckdb_store.write(make_result(2, {}))
    assert shown(duckdb_store, "decision") == [("mark 2",)]
