"""A release and today's code give the same tables, and share what they store."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from friedman_ops import releases
from friedman_ops.tables.schemas import ALL_SCHEMAS, release_of
from tests.compatibility import program
from tests.compatibility.corrections import CORRECTIONS, NEW_WARNINGS
from tests.postgres_server import postgres_server  # noqa: F401
from tests.warehouses.stores import DuckDBStore, PostgresStore

pytestmark = [
    pytest.mark.compatibility,
    pytest.mark.filterwarnings("ignore::friedman_ops.errors.FriedmanWarning"),
]
KINDS = ("duckdb", "postgres", "delta", "parquet")


def saved(folder):
    return {file.name: pl.read_ipc(file.read_bytes()) for file in folder.iterdir()}


def tables(result):
    return {name: getattr(result, name) for name in program.TABLES}


def as_in(version, tables):
    """Today's tables without the tables and columns that came after a release."""

    def is_later(schema, field=None):
        return releases.number(release_of(schema, field)) > releases.number(version)

    known = dict(tables)
    for name in tables.keys() & ALL_SCHEMAS.keys():
        schema = ALL_SCHEMAS[name]
        if is_later(schema):
            del known[name]
        else:
            known[name] = tables[name].drop([field.name for field in schema if is_later(schema, field)])
    return known


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        assert_frame_equal(found[name], expected[name], check_exact=True)


def needs_0_2(old):
    if releases.number(old.version) < (0, 2):
        pytest.skip("This came with release 0.2.")


def codes(warnings):
    return {line.partition(":")[0] for line in (warnings or "").splitlines()}


def corrections_between(old, new, call, version):
    """The listed corrections that explain how the tables differ. Any other difference fails."""
    seen, released, today, new = set(), releases.number(version), new, as_in(version, new)
    applying = {why: one for why, one in CORRECTIONS.items() if released < one.since and one.calls(call)}
    for name, before in old.items():
        after = new[name]
        assert after.schema == before.schema
        if name == "tests":
            for had, has in zip(map(codes, before["warnings"]), map(codes, after["warnings"]), strict=True):
                assert had <= has <= had | NEW_WARNINGS
            before, after = before.drop("warnings"), after.drop("warnings")
        for why, correction in applying.items():
            if columns := correction.columns.get(name):
                keys, judged = after.columns[: after.columns.index("metric") + 1], today[name]
                if "tests" in new:  # a check has none
                    warnings = new["tests"].select(*keys, "warnings")
                    judged = judged.join(warnings, on=keys, nulls_equal=True, maintain_order="left")
                allowed = judged.with_columns(allowed=correction.rows.fill_null(False))["allowed"]
                undone = after.with_columns(before[c].zip_with(allowed, after[c]) for c in columns)
                if not undone.equals(after):
                    seen.add(why)
                after = undone
        assert_frame_equal(after, before, rel_tol=1e-12, abs_tol=1e-15)
    return seen


@pytest.fixture(scope="module")
def old(release, tmp_path_factory, postgres_server):  # noqa: F811
    """What the release computed and stored."""
    root = tmp_path_factory.mktemp("release")
    warehouses = [
        f"duckdb:///{root}/results.duckdb",
        postgres_server.create_database().uri,
        f"delta+{root}/delta",
        f"parquet+{root}/parquet",
    ]
    release.run("program.py", "begin", root / "old", *warehouses)
    return SimpleNamespace(root=root, folder=root / "old", warehouses=warehouses, version=release.version)


def test_tables_differ_by_the_listed_corrections_alone(old):
    program.calculate(old.root / "new")
    names = [path.name for path in old.folder.iterdir() if path.is_dir() and path.name != "events"]
    released, seen = releases.number(old.version), set()
    assert set(names) > program.CALLS.keys() - (program.CALLS_OF_0_2.keys() if released < (0, 2) else set())
    calls = program.CALLS | {
        f"check {name}": program.CALLS.get(call) for name, (call, _) in program.CHECKS.items()
    }
    for name in names:
        print(name)  # shown on failure
        before, after = saved(old.folder / name), saved(old.root / "new" / name)
        seen |= corrections_between(before, after, calls.get(name, {"posthoc": "named"}), old.version)
    had = saved(old.folder / "default").keys()
    assert seen == {
        why for why, one in CORRECTIONS.items() if released < one.since and had & one.columns.keys()
    }


def test_the_program_reaches_every_verdict_decision_and_outcome(old):
    needs_0_2(old)
    effects = [saved(old.folder / call)["effects"] for call in program.CALLS_OF_0_2]
    verdicts, decisions = (
        {word for table in effects for word in table[name]} for name in ("verdict", "decision")
    )
    assert verdicts >= {"better", "no_worse", "worse", "inconclusive", "untestable"}
    assert decisions >= {"ship", "continue", "investigate", "stop"}
    outcomes = {saved(old.folder / f"check {name}")["outcome"].item() for name in program.CHECKS}
    assert outcomes == {"pass", "fail", "inconclusive"}


def assert_as_released(old, call, result):
    corrections_between(saved(old.folder / call), tables(result), program.CALLS[call], old.version)


@pytest.mark.parametrize("call", program.SUMMARIES)
def test_saved_summaries_open(old, call):
    if call in program.CALLS_OF_0_2:
        needs_0_2(old)
    assert_as_released(old, call, fo.Summary.load(old.folder / f"{call}.summary").evaluate())


def summary_of_the_rest(call):
    return program.evaluate(call, program.rows().filter(pl.col("unit") >= 50), fo.summarize)


@pytest.mark.parametrize("call", program.MERGED)
def test_a_saved_summary_merges_with_a_new_one(old, call):
    if call in program.CALLS_OF_0_2:
        needs_0_2(old)
    first = fo.Summary.load(old.folder / f"{call} to 50.summary")
    assert_as_released(old, call, fo.merge([first, summary_of_the_rest(call)]).evaluate())


# Pickles, as Airflow's XCom and users' caches keep them


def unpickled(old, name):
    needs_0_2(old)
    return pickle.loads((old.folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["evaluated", "read"])
def test_a_pickled_result_can_be_judged_shown_and_stored(old, name, tmp_path):
    result = unpickled(old, name)
    assert_as_released(old, "settings", result)
    assert program.check(result, "by entry").outcome == saved(old.folder / "check by entry")["outcome"].item()
    assert "steps" in repr(result)
    result.report(tmp_path / "report.html")
    fo.write(result, f"parquet+{tmp_path}/lake", evaluation="again", as_of="2026-01-01")
    assert_as_released(old, "settings", fo.read(f"parquet+{tmp_path}/lake"))
    if name == "read":
        assert result.load_history("effects").height == result.effects.height


def test_a_pickled_check_keeps_its_answer(old):
    check = unpickled(old, "check")
    assert isinstance(check, fo.Check)
    assert check.passed
    assert repr(check).startswith("pass: a passes 2 of 2 tests")
    assert check.findings.equals(saved(old.folder / "check passes")["findings"])


def test_a_pickled_summary_can_be_evaluated_merged_and_saved(old, tmp_path):
    summary = unpickled(old, "summary")
    assert_as_released(old, "settings", summary.evaluate())
    summary.save(tmp_path / "again.summary")
    assert_as_released(old, "settings", fo.Summary.load(tmp_path / "again.summary").evaluate())
    more = program.evaluate("settings", program.rows().with_columns(pl.col("unit") + 1000), fo.summarize)
    assert (
        fo.merge([summary, more])
        .evaluate()
        .tests["n_blocks"]
        .equals(2 * summary.evaluate().tests["n_blocks"])
    )


def test_a_pickled_matrix_result_keeps_its_tables_and_can_be_shown(old):
    then, now = unpickled(old, "matrix"), program.matrix()
    assert (then.p_value, then.rank_sums) == (pytest.approx(now.p_value), now.rank_sums)
    assert then.effects.schema == now.effects.schema
    assert then.effects["verdict"].equals(now.effects["verdict"])
    assert then.plot(kind="effects").axes


# Warehouses


def test_both_versions_share_each_warehouse(old, release):
    """They take turns: the release, today's code, the release again, and today's code again.

    In the schema "later", today's code has the first turn.
    """
    ours = program.evaluate("primary")
    ours = replace(ours, effects=ours.effects.with_columns(n_block_clusters=pl.lit(7, pl.Int64)))
    stored = {as_of: call for as_of, call in program.STORED.items() if (old.folder / call).exists()}

    def read(warehouse, as_of):
        return as_in(old.version, tables(fo.read(warehouse, evaluation="old", as_of=as_of)))

    with program.without_warnings():
        for warehouse in old.warehouses:
            for as_of, call in stored.items():
                assert_same(read(warehouse, as_of), saved(old.folder / call))
            for as_of in ("2026-01-03", "2026-01-04"):
                fo.write(ours, warehouse, evaluation="old", as_of=as_of)
            for evaluation, schema in (("new", None), ("doomed", None), ("new", "later")):
                fo.write(ours, warehouse, evaluation=evaluation, as_of="2026-01-03", schema=schema)

    later = old.root / "later"
    release.run("program.py", "carry_on", later, *old.warehouses)

    for number, warehouse in enumerate(old.warehouses):
        print(KINDS[number])  # shown on failure
        for as_of, call in stored.items():
            assert_same(saved(later / f"{number} {as_of}"), saved(old.folder / call))
            assert_same(read(warehouse, as_of), saved(old.folder / call))
        for name in ("2026-01-03", "theirs"):
            assert_same(saved(later / f"{number} {name}"), as_in(old.version, tables(ours)))
        assert_same(saved(later / f"{number} latest"), saved(old.folder / "conover"))
        assert_same(tables(fo.read(warehouse, evaluation="old", as_of="2026-01-03")), tables(ours))

        assert_same(read(warehouse, "2026-01-04"), saved(old.folder / "conover"))
        replaced = fo.read(warehouse, evaluation="old", as_of="2026-01-04").effects
        assert 7 not in replaced["n_block_clusters"], "the replaced result's effects went to its successor"
        if "effects" in saved(old.folder / "conover"):
            assert saved(later / f"{number} check")["outcome"].item() == "pass"

        for schema in (None, "later"):
            with program.without_warnings():
                fo.write(ours, warehouse, evaluation="last", as_of="2026-01-06", schema=schema)
            regional = fo.read(warehouse, evaluation="regional", schema=schema)
            assert regional.tests["region"].equals(saved(old.folder / "conover")["tests"]["site"])

    for store in (DuckDBStore(old.root / "results.duckdb"), PostgresStore(old.warehouses[1])):
        for schema in ("", "later."):
            regions = store.sql(f"SELECT DISTINCT evaluation FROM {schema}friedman_latest WHERE region > ''")
            assert regions == [("regional",)]
            view = f"{schema}friedman_latest_effects"
            clustered = store.sql(f"SELECT DISTINCT evaluation FROM {view} WHERE n_block_clusters = 7")
            assert {"new", "last"} <= {name for (name,) in clustered} <= {"new", "last", "doomed"}


def test_both_versions_share_a_by_column_that_has_the_name_of_an_added_column(old, release):
    """With text, today's code has made its column first. With dates, the release was first."""
    needs_0_2(old)
    other = program.evaluate("primary")
    other = replace(other, effects=other.effects.with_columns(judged_on=pl.lit("wins")))
    folder, place = old.root / "namesakes", {"as_of": "2026-01-01"}

    def as_released(result):
        known = as_in(old.version, tables(result))
        return known | {"effects": known["effects"].rename({"by_judged_on": "judged_on"})}

    for warehouse in old.warehouses:
        fo.write(other, warehouse, evaluation="other", table_prefix="text_", **place)
    release.run("program.py", "write_namesakes", folder, *old.warehouses)

    for prefix in program.NAMESAKES:
        ours = program.namesake(prefix)
        ours = replace(ours, effects=ours.effects.with_columns(judged_on=pl.lit("mean")))
        for warehouse in old.warehouses:
            with program.without_warnings():
                theirs = fo.read(warehouse, evaluation="namesake", table_prefix=prefix)
                assert_same(as_released(theirs), saved(folder / prefix))
                assert set(theirs.effects["judged_on"]) <= {None, "mean", "wins", "both"}
                for evaluation, result in (("other", other), ("namesake", ours)):
                    fo.write(result, warehouse, evaluation=evaluation, table_prefix=prefix, **place)
                    again = fo.read(warehouse, evaluation=evaluation, table_prefix=prefix)
                    assert_same(tables(again), tables(result))

    release.run("program.py", "read_namesakes", folder, *old.warehouses)
    for prefix in program.NAMESAKES:
        for number in range(len(old.warehouses)):
            assert_same(saved(folder / f"{number} {prefix}namesake"), as_released(program.namesake(prefix)))
            assert_same(saved(folder / f"{number} {prefix}other"), as_in(old.version, tables(other)))
