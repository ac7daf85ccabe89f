"""Which runs `history` and the report show when the by columns change."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import friedman_ops as fo
from tests.warehouses.checks import refused
from tests.warehouses.fixtures import restore
from tests.warehouses.results import assert_same, make_result

TABLES = ("tests", "treatments", "pairs", "effects", "decisions")


@pytest.fixture
def store(duckdb_store):
    return duckdb_store


def daily(store, *results: fo.Result) -> None:
    for day, result in enumerate(results, 1):
        store.write(result, as_of=date(2026, 1, day))


def experiment(groups: dict, **options) -> fo.Result:
    """One group, in which "new" is faster."""
    rows = pl.DataFrame(
        {"user": user, "device": "ab"[user % 2], "variant": variant, "ms": ms + user % 7, **groups}
        for user in range(60)
        for variant, ms in [("old", 100), ("new", 95)]
    )
    roles = {"value": "ms", "treatment": "variant", "block": "user", "by": list(groups)}
    return fo.evaluate(rows, **roles, control="old", better="lower", **{"primary": "ms", **options})


def page(store, tmp_path) -> str:
    store.read().report(tmp_path / "report.html")
    return (tmp_path / "report.html").read_text()


def test_history_has_the_last_comparable_runs_oldest_first_and_warns_of_others(store):
    store.write(make_result(9, {"region": ["eu"]}), as_of="2026-01-03")
    for day, sizes in [(5, ["s"]), (4, ["s", "m"]), (2, ["s"]), (1, ["s"])]:
        store.write(
            make_result(day, {"size": pl.Series(sizes, dtype=pl.Enum(sizes))}), as_of=date(2026, 1, day)
        )
    with pytest.warns(fo.FriedmanWarning, match=r"1 of 3 runs.*\['region'\], not \['size'\].*2026-01-03"):
        past = fo.history(store.uri, last=2, until="2026-01-04")
    assert past.columns[:3] == ["as_of", "size", "metric"]
    assert past.select(pl.col("as_of").dt.day(), "size", "n_blocks").rows() == [
        (2, "s", 2),
        (4, "s", 4),
        (4, "m", 4),
    ]
    assert fo.history(store.uri, last=2).height == 3  # which passes over no run, and so gives no warning
    with refused("no result of evaluation 'checkout' as of 2025"):
        fo.history(store.uri, evaluation="checkout", until="2025-01-01")


@pytest.mark.parametrize("groups", [{}, {"margin": "search"}], ids=["no by", "a by that effects renames"])
def test_runs_stay_when_slices_come_and_go(real_store, groups, tmp_path):
    plain, sliced = experiment(groups), experiment(groups, slices=["device"])
    daily(real_store, plain, plain, sliced)
    for table in TABLES:
        rows = getattr(sliced, table)
        whole = rows.filter(pl.col("slice").is_null())
        assert_frame_equal(
            fo.history(real_store.uri, table=table).drop("as_of"), pl.concat([whole, whole, rows])
        )
    assert "in 3 of 3 runs" in page(real_store, tmp_path)

    real_store.write(plain)
    for table in TABLES:
        expected = pl.concat([getattr(plain, table)] * 4)
        assert_frame_equal(fo.history(real_store.uri, table=table).drop("as_of"), expected)
    assert "in 4 of 4 runs" in page(real_store, tmp_path)


def test_runs_stay_when_by_columns_change_their_case_and_order(real_store, tmp_path):
    newest = experiment({"Region": "eu", "Margin": "search"})
    daily(real_store, *[experiment({"margin": "search", "region": "eu"})] * 2, newest)
    for table in TABLES:
        expected = pl.concat([getattr(newest, table)] * 3)
        assert_frame_equal(fo.history(real_store.uri, table=table).drop("as_of"), expected)
    assert "in 3 of 3 runs" in page(real_store, tmp_path)


def test_by_columns_that_are_only_named_like_slices_make_other_groups(store, tmp_path):
    daily(store, experiment({"slice": "a", "slice_value": "b"}), experiment({}))
    with pytest.warns(fo.FriedmanWarning, match="leaves out 1 of 2 runs"):
        assert fo.history(store.uri).height == 1
    with pytest.warns(fo.FriedmanWarning, match="leaves out 1 of 2 runs"):
        assert "The history leaves out 1 of 2 runs, which have other groups" in page(store, tmp_path)


@pytest.mark.parametrize("value", [7, True, date(2026, 1, 1)])
def test_runs_stay_when_a_by_column_is_all_null_now_and_then(store, value, tmp_path):
    blank, typed = experiment({"cohort": None}), experiment({"cohort": value})
    daily(store, blank, typed, typed)
    assert_same(store.read(), typed)
    assert "in 2 of 2 runs" in page(store, tmp_path)
    store.write(blank)
    assert fo.history(store.uri)["cohort"].to_list() == [None, value, value, None]
    assert "in 2 of 2 runs" in page(store, tmp_path)


def test_each_run_s_decisions_are_those_under_its_own_options(store):
    runs = [
        experiment({"exp": "a"}),
        experiment({"exp": "a"}, primary=None),
        experiment({"exp": "a"}, cluster_by="device"),
    ]
    daily(store, *runs)
    past = fo.history(store.uri, table="decisions")
    assert past.columns == ["as_of", *runs[2].decisions.columns]
    assert past.select(pl.col("as_of").dt.day(), "decision", "n_block_clusters").rows() == [
        (1, "ship", None),
        (3, "continue", 2),
    ]
    assert past["reason"].to_list() == [runs[day].decisions["reason"].item() for day in (0, 2)]
    assert_frame_equal(store.read().load_history("decisions"), past)


def test_a_run_whose_options_are_damaged_gives_no_decisions(store):
    daily(store, experiment({}))
    store.spoil_runs("options", "")
    store.write(experiment({}))
    with pytest.warns(fo.FriedmanWarning, match="leaves out 1 of 2 runs.*damaged"):
        assert fo.history(store.uri, table="decisions")["as_of"].dt.day().to_list() == [31]


def test_earlier_releases_results_have_a_history_of_decisions(real_store):
    restore(real_store, "format_1_effects")
    for evaluation, has_some in (("experiments", True), ("checkout", False)):
        past = fo.history(real_store.uri, evaluation=evaluation, table="decisions")
        assert_frame_equal(past.drop("as_of"), real_store.read(evaluation=evaluation).decisions)
        assert bool(past.height) is has_some
