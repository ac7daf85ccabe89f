"""Postgres as a careful owner sets it up: narrow roles, row security, replication and edited views."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from tests.report.examples import decide, trial
from tests.warehouses.checks import refused
from tests.warehouses.fixtures import ADDED_IN_0_3, restore
from tests.warehouses.results import assert_same, evaluated, make_result, rows_for, warning_codes
from tests.warehouses.stores import DAY, TABLES, PostgresStore

pytest.importorskip("psycopg")

OLD_TABLES = "friedman_tests, friedman_treatments, friedman_pairs, friedman_runs"
ALL_TABLES = f"{OLD_TABLES}, friedman_effects"
WRITE = "SELECT, INSERT, DELETE"


@pytest.fixture
def owner(postgres_store) -> PostgresStore:
    """A warehouse of release 0.1, emptied."""
    restore(postgres_store, "format_1")
    postgres_store.sql(f"TRUNCATE {OLD_TABLES}")
    return postgres_store


@pytest.fixture
def role(postgres, owner):
    """Make a role that has exactly these rights on the tables that exist, and none to create anything."""

    def make(rights: str, tables: str = OLD_TABLES) -> PostgresStore:
        name = f"{rights.split()[-1].lower()}_{postgres.database}"
        database = f"DATABASE {postgres.database}"
        owner.sql(f"REVOKE ALL ON {database} FROM PUBLIC; REVOKE ALL ON SCHEMA public FROM PUBLIC")
        owner.sql(f"CREATE ROLE {name} LOGIN PASSWORD 'dummy'; GRANT CONNECT ON {database} TO {name}")
        owner.sql(f"GRANT USAGE ON SCHEMA public TO {name}; GRANT {rights} ON {tables} TO {name}")
        return PostgresStore(replace(postgres, user=name, password="dummy").uri)

    return make


def weekly(mark: int = 1, **how) -> fo.Result:
    """A result with a by column that the tables already have."""
    return make_result(mark, {"region": ["eu", "us"]}, **how)


def by_exp(mark: int) -> fo.Result:
    """The same for the warehouse of release 0.2, whose effects table has other by columns."""
    return make_result(mark, {"exp": ["a", "b"]})


def command_in(text: object) -> str:
    return str(text).partition("to run:\n")[2]


def test_a_writer_without_ddl_rights_keeps_working_and_gives_the_owner_s_command(owner, role):
    writer = role(WRITE)
    with pytest.warns(fo.FriedmanWarning, match="effects_not_stored") as caught:
        writer.write(weekly(1))
    assert writer.read().pairs.equals(weekly(1).pairs)
    assert writer.read().effects.is_empty()

    owner.sql(command_in(caught[0].message))
    writer.write(weekly(2))
    assert_same(writer.read(), weekly(2))
    assert owner.values("latest_effects", "n_blocks") == owner.values("decisions", "n_blocks") == [2] * 4
    assert writer.delete(as_of=DAY).height == 1
    assert owner.counts() == rows_for(0, runs=0)


@pytest.mark.parametrize(
    ("how", "code", "passes"),
    [
        ({}, "effects_not_stored", True),
        ({"margin": "1%"}, "effects_lost", False),
        ({"primary": "latency"}, "effects_lost", False),
        ({"slow_tail": True}, "effects_lost", False),
    ],
)
def test_without_its_effects_a_result_passes_only_if_its_pairs_say_the_same(role, how, code, passes):
    writer = role(WRITE)
    with pytest.warns(fo.FriedmanWarning, match="effects_not_stored"):
        writer.write(evaluated(**how))
    stored = writer.read()
    assert warning_codes(stored) == [{code}]
    assert stored.check("new", require="better").passed is passes


@pytest.fixture
def writer_of_0_2(owner, role):
    """A role that may write, but not alter, a warehouse of release 0.2."""
    owner.wipe()
    restore(owner, "format_1_effects")
    owner.sql(f"TRUNCATE {ALL_TABLES}")
    return role(WRITE, ALL_TABLES)


def test_a_writer_that_may_not_add_columns_stores_the_others_and_gives_the_command(owner, writer_of_0_2):
    with pytest.warns(fo.FriedmanWarning, match=f"columns_not_stored: .*{', '.join(ADDED_IN_0_3)}") as caught:
        writer_of_0_2.write(by_exp(1))
    stored = writer_of_0_2.read()
    assert_frame_equal(stored.effects.drop(ADDED_IN_0_3), by_exp(1).effects.drop(ADDED_IN_0_3))
    assert stored.effects["n_block_clusters"].to_list() == [None] * 4
    assert stored.tests.equals(by_exp(1).tests)

    (warning,) = caught
    owner.sql(command_in(warning.message))
    writer_of_0_2.write(by_exp(2))
    assert_same(writer_of_0_2.read(), by_exp(2))
    assert owner.values("latest_effects", "n_block_clusters") == [2] * 4
    assert owner.values("decisions", "n_blocks") == [2] * 4


@pytest.mark.parametrize("how", [{}, {"margin": "1%", "primary": "latency"}, {"slow_tail": True}])
def test_a_gate_gives_the_same_answer_without_the_added_columns(writer_of_0_2, how):
    result = evaluated(**how)
    with pytest.warns(fo.FriedmanWarning, match="columns_not_stored"):
        writer_of_0_2.write(result)
    for require in ("not_worse", "better"):
        assert repr(writer_of_0_2.read().check("new", require=require)) == repr(
            result.check("new", require=require)
        )


@pytest.mark.parametrize(
    "how",
    [
        {"block": ["day", "unit"]},
        {"time_column": "day", "min_duration": "14d"},
        {"compare": {"score": "geomean", "time": "wins"}},
        {"compare": "geomean", "source": pl.col("score") - 4},
        {"source": pl.when((pl.col("arm") == "old") | (pl.col("unit") > 50)).then("score")},
    ],
    ids=["assumed", "too early", "compare", "no geomean", "uneven missing"],
)
def test_the_doubts_and_the_comparison_come_back_without_their_columns(writer_of_0_2, how):
    options = dict(how)
    frame = trial({"one": (-6, 0)}).with_columns(score=options.pop("source", "score"))
    result = decide(frame, by=None, **options)
    with pytest.warns(fo.FriedmanWarning, match="columns_not_stored"):
        writer_of_0_2.write(result)
    stored = writer_of_0_2.read()
    assert_same(stored, result)
    assert repr(stored.check("new", require="ship")) == repr(result.check("new", require="ship"))
    assert stored.load_history("effects").drop("as_of").equals(result.effects)


def test_the_owner_of_the_tables_alone_adds_the_columns_and_gives_the_command_for_the_view(
    owner, writer_of_0_2
):
    ((name,),) = writer_of_0_2.sql("SELECT current_user")
    owner.sql(f"ALTER TABLE friedman_effects OWNER TO {name}")
    with pytest.warns(fo.FriedmanWarning, match="view_not_updated: friedman_latest_effects") as caught:
        writer_of_0_2.write(by_exp(1))
    assert_same(writer_of_0_2.read(), by_exp(1))
    (warning,) = caught
    assert [bool(owner.comments(table)) for table in ("effects", "tests")] == [True, False]
    owner.sql(command_in(warning.message))
    assert owner.values("latest_effects", "n_block_clusters") == [1] * 4
    assert owner.values("decisions", "n_blocks") == [1] * 4


def test_the_new_table_and_view_get_the_grants_of_the_old(owner, role):
    writer, reader = role(WRITE), role("SELECT", f"{OLD_TABLES}, friedman_latest")
    owner.write(weekly(1))
    writer.write(weekly(2))
    assert_same(reader.read(), weekly(2))
    assert reader.values("latest_effects", "n_blocks") == reader.values("decisions", "n_blocks") == [2] * 4
    assert reader.delete(as_of=DAY, dry_run=True).height == 1
    with refused("permission denied"):
        reader.delete(as_of=DAY)


def test_roles_that_were_not_granted_the_effects_table_work_on_without_it(owner, role):
    owner.write(evaluated())
    writer = role(WRITE)
    with pytest.warns(fo.FriedmanWarning, match="effects_lost: .*permission denied"):
        assert not writer.read().check("new").passed
    with pytest.warns(fo.FriedmanWarning, match="stay until"):
        writer.delete(as_of=DAY)
    assert owner.counts() == [0, 0, 0, 1, 0]
    with pytest.warns(fo.FriedmanWarning, match="effects_not_stored") as caught:
        writer.write(evaluated(margin=1))
    assert owner.read().effects.is_empty()
    with pytest.raises(fo.OptionError, match="A margin is judged on the effects table"):
        owner.read().check("new")
    assert owner.values("latest_effects", "verdict") == []
    owner.sql(command_in(caught[0].message))
    writer.write(evaluated(margin=1))
    assert writer.read().check("new").passed
    assert owner.counts() == [1, 2, 1, 1, 1]


def test_a_user_s_column_needs_no_ddl_from_writers_even_once_renamed(owner, role):
    writer = role(WRITE)
    owner.write(weekly(1))
    owner.add_note()
    writer.write(weekly(2))
    owner.write(make_result(3, {"city": ["Bern"]}))
    owner.sql("ALTER TABLE friedman_tests RENAME note TO remark")
    writer.write(weekly(4))
    owner.write(make_result(5, {"street": ["Long"]}))
    assert owner.sql("SELECT n_blocks, note, street FROM friedman_latest") == [(5, None, "Long")]


def test_a_new_by_column_keeps_the_options_of_the_views(owner):
    owner.sql("ALTER VIEW friedman_latest SET (security_invoker = true)")
    owner.write(make_result(1, {"city": ["Bern"]}))
    owner.write(make_result(2, {"street": ["Long"]}))
    options = owner.sql("SELECT reloptions FROM pg_class WHERE relname LIKE 'friedman%' AND relkind = 'v'")
    assert options == [(["security_invoker=true"],)] * 3
    assert owner.values("latest", "street") == ["Long"]


def test_row_level_security_is_obeyed_and_reaches_the_new_table(owner, role):
    writer = role(WRITE)
    for table in OLD_TABLES.split(", "):
        owner.sql(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        owner.sql(f"CREATE POLICY team ON {table} USING (evaluation LIKE 'check%')")
    groups = {
        "region": ["", None, 'a"{,}\\%s'],
        "day": [date(2026, 1, 2), None, None],
        "50%": [0.1, None, 1e-300],
    }
    result = make_result(1, groups)
    result = replace(
        result, tests=result.tests.with_columns(f_statistic=pl.Series([float("inf"), None, 0.3]))
    )
    owner.write(result, evaluation="secret")
    writer.write(result)
    writer.write(result)
    assert_same(writer.read(), result)
    assert set(writer.values("effects", "evaluation")) == {"checkout"}
    with refused("row-level security"):
        writer.write(result, evaluation="other")


def test_tables_in_a_publication_can_be_written_and_deleted_from(owner, role):
    writer = role(WRITE)
    owner.sql("CREATE PUBLICATION everything FOR ALL TABLES")
    with refused("replica identity") as caught:
        writer.write(weekly(1))
    assert command_in(caught.value).count("REPLICA IDENTITY FULL") == 4
    for place in ({}, {"schema": "fresh"}):
        owner.write(weekly(1), **place)
        owner.write(weekly(2), **place)
        assert_same(owner.read(**place), weekly(2))
        assert owner.delete(as_of=DAY, **place).height == 1


def test_a_database_that_is_set_read_only_stays_so(postgres, owner):
    owner.sql(f"ALTER DATABASE {postgres.database} SET default_transaction_read_only = on")
    with refused("read-only"):
        owner.write(weekly())
    assert owner.tables() == {f"friedman_{name}" for name in (*TABLES, "latest") if name != "effects"}


def test_a_by_column_is_not_kept_as_text_where_its_type_cannot_be_recorded(role):
    writer = role(WRITE)
    with refused(r"\['region'\] would lose their types"):
        writer.write(make_result(1, {"region": [7]}))
    assert writer.days() == []
