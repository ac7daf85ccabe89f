"""Statuses and the `warnings` column."""

import numpy as np
import polars as pl
import pytest
from statsmodels.stats.contingency_tables import cochrans_q

import friedman_ops as fo
from tests.support import GROUPED, long_frame


def codes(text):
    return {line.partition(":")[0] for line in (text or "").splitlines()}


def test_untestable_groups_do_not_fail_the_others():
    rows = {
        "fine": [(u, arm, y) for u in range(8) for arm, y in (("a", 1.0), ("b", 2.0))],
        "tied": [(u, arm, 1.0) for u in range(8) for arm in "abc"],
        "lonely": [(1, "a", 1.0), (2, "a", 2.0)],
        "holes": [(1, "a", 1.0), (1, "b", None), (2, "b", 2.0)],
    }
    frame = pl.DataFrame(
        [(g, *row) for g in rows for row in rows[g]], ["g", "unit", "arm", "y"], orient="row"
    )
    result = fo.evaluate(frame, **GROUPED, adjust_groups="bonferroni", trend="increasing")
    assert result.tests.select(
        "g", "status", "statistic", "p_adjusted", "significant", "best_treatment"
    ).rows() == [
        ("fine", "ok", 8, 2 * 2**-7, True, "b"),
        ("holes", "no_complete_blocks", None, None, None, None),
        ("lonely", "too_few_treatments", None, None, None, None),
        ("tied", "all_tied", 0, 1, False, None),
    ]
    assert (
        result.treatments.filter(g="holes").select("n", "n_missing", "rank_sum").rows() == [(0, 1, None)] * 2
    )
    assert set(result.pairs["g"]) == {"fine", "tied"}
    assert result.pairs.filter(g="tied")["p_value"].to_list() == [1, 1, 1]


def test_a_shared_lead_names_no_best_treatment():
    result = fo.friedman_test([[1, 2, 3], [1, 3, 2]] * 10)
    assert (result.significant, result.best_treatment) == (True, None)


def test_uneven_missing_is_cochrans_q():
    rng = np.random.default_rng(0)
    present = rng.random((200, 300, 3)) > np.array([0.02, 0.02, 0.07])
    tests = fo.evaluate(
        long_frame(np.where(present, rng.normal(size=present.shape), np.nan)), **GROUPED
    ).tests
    flagged = ["uneven_missing" in codes(text) for text in tests["warnings"]]
    assert flagged == [cochrans_q(group).pvalue < 0.001 for group in present]
    assert 20 < sum(flagged) < 180
    assert "t2 is missing from" in tests["warnings"].drop_nulls()[0]


@pytest.mark.parametrize(
    ("x", "options", "expected"),
    [
        ([[1, 2]] * 6, {}, set()),
        ([[1, 2]] * 5, {}, {"too_few_blocks"}),
        ([[1, 2]] * 7, {"alpha": 0.01}, {"too_few_blocks"}),
        ([[1, 2, 3]] * 3, {}, set()),
        ([[1, 2, 3]] * 2 + [[1, 2, None]], {}, {"too_few_blocks", "many_dropped"}),
        ([[1, 2]] * 9 + [[1, None]] * 20, {}, {"uneven_missing", "many_dropped"}),
        ([[1, None], [None, 2]], {}, {"not_matched"}),
        (np.arange(600).reshape(3, 200), {"posthoc": None}, {"many_treatments"}),
        (np.zeros((8, 31)), {}, {"many_treatments"}),
        (np.zeros((11, 31)), {}, set()),
        (np.zeros((4, 19)), {}, set()),
        (
            [[0, 0, 1], [0, 1, 1], [None, 0, 0]] * 5,
            {"test": "skillings_mack", "posthoc": None},
            {"heavy_ties"},
        ),
        ([[0, 0, 1], [0, 1, 1], [None, 0, 0]] * 5, {"test": "prentice", "posthoc": None}, set()),
        ([[0, 1, 2], [2, 0, 1], [None, 1, 0]] * 5, {"test": "skillings_mack"}, set()),
    ],
)
def test_warning_codes(x, options, expected):
    assert codes(fo.friedman_test(x, **options).warnings) == expected


def test_a_pair_that_points_against_its_mean_ranks():
    gaps = np.r_[np.full(1200, 1.0), np.full(800, -50.0)]
    result = fo.friedman_test(np.c_[np.zeros(2000), gaps], posthoc="wilcoxon")
    assert result.pairs["significant"].item()
    assert codes(result.warnings) == {"direction_conflict", "unconfirmed_pair"}


def test_labels_that_differ_by_case_within_a_group():
    frame = long_frame(np.arange(60).reshape(2, 10, 3))
    renamed = frame.with_columns(arm=pl.when(g=1, arm="t2").then(pl.lit("T0 ")).otherwise("arm"))
    assert [codes(text) for text in fo.evaluate(renamed, **GROUPED).tests["warnings"]] == [
        set(),
        {"similar_labels"},
    ]


def test_warnings_reach_the_log(caplog):
    fo.evaluate(long_frame(np.arange(72).reshape(12, 2, 3)), **GROUPED)
    warned = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert warned[0].startswith("g=0, metric='y': too_few_blocks: ")
    assert warned[10:] == ["12 tests have warnings in all (too_few_blocks 12); see the warnings column."]
