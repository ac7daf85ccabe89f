"""A release and today's code give the same tables, and share what they store."""

from types import SimpleNamespace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from tests.compatibility import program
from tests.compatibility.corrections import CORRECTIONS, NEW_WARNINGS
from tests.postgres_server import postgres_server  # noqa: F401

pytestmark = [
    pytest.mark.compatibility,
    pytest.mark.filterwarnings("ignore::friedman_ops.errors.FriedmanWarning"),
]
KINDS = ("duckdb", "postgres", "delta", "parquet")


def saved(folder):
    return {file.name: pl.read_ipc(file.read_bytes()) for file in folder.iterdir()}


def tables(result):
    return {name: getattr(result, name) for name in program.TABLES}


def assert_same(ours, theirs):
    for name, expected in theirs.items():
        assert_frame_equal(ours[name], expected, check_exact=True)


def codes(warnings):
    return {line.partition(":")[0] for line in (warnings or "").splitlines()}


def corrections_between(old, new, call, version):
    """The listed corrections that explain how the tables differ. Any other difference fails."""
    seen, released = set(), tuple(map(int, version.split(".")))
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
                keys = after.columns[: after.columns.index("metric") + 1]
                judged = after.join(new["tests"].select(*keys, "warnings"), on=keys, maintain_order="left")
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
    seen, names = (
        set(),
        [path.name for path in old.folder.iterdir() if path.is_dir() and path.name != "events"],
    )
    assert set(names) > set(program.CALLS)
    for name in names:
        print(name)  # shown on failure
        before, after = saved(old.folder / name), saved(old.root / "new" / name)
        seen |= corrections_between(before, after, program.CALLS.get(name, {"posthoc": "named"}), old.version)
    released = tuple(map(int, old.version.split(".")))
    assert seen == {why for why, correction in CORRECTIONS.items() if released < correction.since}


@pytest.mark.parametrize("call", program.SUMMARIES)
def test_saved_summaries_open(old, call):
    result = fo.Summary.load(old.folder / f"{call}.summary").evaluate()
    corrections_between(saved(old.folder / call), tables(result), program.CALLS[call], old.version)


def test_a_saved_summary_merges_with_a_new_one(old):
    rest = program.evaluate("default", program.rows().filter(pl.col("unit") >= 50), fo.summarize)
    merged = fo.merge([fo.Summary.load(old.folder / "first 50.summary"), rest]).evaluate()
    corrections_between(saved(old.folder / "default"), tables(merged), program.CALLS["default"], old.version)


def test_both_versions_share_each_warehouse(old, release):
    """They take turns: the release, today's code, the release again, and today's code again."""
    arguments = program.LONG | program.CALLS["ties"]
    ours = fo.evaluate(program.rows(), **arguments, control="a", primary="time", margin={"stars": 0.2})
    assert ours.effects.height > 0

    def read(warehouse, as_of):
        return fo.read(warehouse, evaluation="old", as_of=as_of)

    for warehouse in old.warehouses:
        for as_of, call in program.STORED.items():
            assert_same(tables(read(warehouse, as_of)), saved(old.folder / call))
        for as_of in ("2026-01-03", "2026-01-04"):
            fo.write(ours, warehouse, evaluation="old", as_of=as_of)
        fo.write(ours, warehouse, evaluation="new", as_of="2026-01-03")

    later = old.root / "later"
    release.run("program.py", "carry_on", later, *old.warehouses)

    for number, warehouse in enumerate(old.warehouses):
        print(KINDS[number])  # shown on failure
        for as_of, call in program.STORED.items():
            assert_same(saved(later / f"{number} {as_of}"), saved(old.folder / call))
            assert_same(tables(read(warehouse, as_of)), saved(old.folder / call))
        assert_same(saved(later / f"{number} 2026-01-03"), tables(ours))
        assert_same(saved(later / f"{number} latest"), saved(old.folder / "conover"))
        assert_frame_equal(read(warehouse, "2026-01-03").effects, ours.effects, check_exact=True)
        replaced = read(warehouse, "2026-01-04")
        assert_same(tables(replaced), saved(old.folder / "conover"))
        assert replaced.effects.is_empty(), "the effects of the replaced result are attached to its successor"
