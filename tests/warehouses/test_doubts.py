"""What a write finds out about a result, and that no gate then passes on it."""

from dataclasses import replace
from datetime import UTC, datetime

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.options import Options
from friedman_ops.tables.info import Entry, Origin
from tests.warehouses.results import evaluated, make_result, warning_codes
from tests.warehouses.stores import DAY

SEQUENTIAL = {"planned_blocks": 1000}


@pytest.fixture
def store(parquet_store):
    return parquet_store


def with_starts(*starts: str | None) -> fo.Result:
    """One experiment, with a settings entry of its own, for each start."""
    entries = [
        Entry({"experiment": str(number)}, Options.of(SEQUENTIAL), ("latency",), start)
        for number, start in enumerate(starts)
    ]
    return make_result(groups=len(starts), entries=tuple(entries))


def by_task(task: str, request: str, run: str = "monday", mark: int = 1) -> fo.Result:
    return make_result(mark, origin=Origin(run, task, request))


def test_a_moving_window_is_warned_of_and_stored(store):
    store.write(make_result(options=SEQUENTIAL, window_start="2026-01-01"), as_of="2026-01-30")
    moved = make_result(7, options=SEQUENTIAL, window_start="2026-01-02")
    moved = replace(moved, tests=moved.tests.with_columns(warnings=pl.Series(["small: why", None])))
    with pytest.warns(fo.FriedmanWarning, match="moving_window: .*2026-01-02.*2026-01-01"):
        store.write(moved)
    with pytest.warns(fo.FriedmanWarning, match="moving_window"):
        store.write(store.read())  # the line is not doubled
    codes = [[line.partition(":")[0] for line in text.split("\n")] for text in store.read().tests["warnings"]]
    assert codes == [["small", "moving_window"], ["moving_window"]]


def test_a_fixed_start_a_corrected_run_and_a_plain_test_get_no_warning(store):
    store.write(make_result(window_start="2025-06-01"), evaluation="other")
    store.write(make_result(options=SEQUENTIAL, window_start="2025-12-01"), as_of="2026-01-29")
    store.write(make_result(options=SEQUENTIAL, window_start="2026-01-01"), as_of="2026-01-29")
    store.write(make_result(options=SEQUENTIAL, window_start="2026-01-01T00:00:00+00:00"), as_of="2026-01-30")
    store.write(make_result(window_start="2026-01-20"))
    assert set(store.values("tests", "warnings")) == {"mark 1"}


def test_a_window_is_judged_for_each_experiment(store):
    store.write(make_result(groups=1, options=SEQUENTIAL, window_start="2026-01-01"), as_of="2026-01-27")
    store.write(with_starts("2026-01-01", "2026-01-10"), as_of="2026-01-28")
    for day in ("2026-01-29", "2026-01-30"):  # the move is still known once it lies two runs back
        with pytest.warns(fo.FriedmanWarning, match="experiment='1' starts at 2026-01-11.*2026-01-10"):
            store.write(with_starts("2026-01-01", "2026-01-11", "2026-01-20"), as_of=day)
    stored = store.read()
    assert warning_codes(stored) == [set(), {"moving_window"}, set()]
    assert (stored.effects["verdict"] == "untestable").to_list() == [False] * 2 + [True] * 2 + [False] * 2
    with pytest.warns(fo.FriedmanWarning, match="experiment='0' starts at 2026-01-02"):
        store.write(with_starts("2026-01-02"), as_of="2026-01-28")


def test_an_experiment_may_be_put_off_until_it_has_data(store):
    seen = datetime(2026, 1, 29, tzinfo=UTC)
    planned = with_starts("2026-01-01", "2026-02-01")
    entries = (replace(planned.info.entries[0], newest_data=seen), planned.info.entries[1])
    store.write(replace(planned, info=replace(planned.info, newest_data=seen, entries=entries)), as_of=seen)
    store.write(with_starts("2026-01-01", "2026-02-03"))
    assert warning_codes(store.read()) == [set(), set()]


def test_no_gate_passes_and_nothing_ships_on_a_moving_window(store):
    result = evaluated(primary="latency", planned_blocks=200)
    store.write(result, as_of="2026-01-30")
    assert store.read().check("new", require="better").passed
    assert store.read().effects["decision"].to_list() == ["ship"]
    with pytest.warns(fo.FriedmanWarning, match="moving_window"):
        store.write(replace(result, info=replace(result.info, window_start="2026-01-02")))
    assert not store.read().check("new").passed
    assert store.read().effects.select("verdict", "decision").rows() == [("untestable", "investigate")]


def test_replacing_another_task_s_result_is_remembered_through_retries(real_store):
    real_store.write(by_task("europe", "eu"))
    for _ in range(3):
        with pytest.warns(fo.FriedmanWarning, match="replaced_result: .*'europe'"):
            real_store.write(by_task("america", "us"))
        assert warning_codes(real_store.read()) == [{"replaced_result"}] * 2
    with pytest.warns(fo.FriedmanWarning, match="replaced_result: .*'america'"):
        real_store.write(by_task("europe", "eu"))
    real_store.write(by_task("america", "us", run="tuesday"))
    assert warning_codes(real_store.read()) == [set(), set()]


def test_a_retry_a_twin_a_person_and_a_fresh_start_replace_without_a_warning(store):
    store.write(by_task("europe", "eu"))
    store.write(by_task("europe", "eu, corrected"))
    store.write(by_task("twin", "eu, corrected"))
    store.write(make_result())
    store.write(by_task("america", "us"))
    store.delete(as_of=DAY)
    store.write(by_task("europe", "eu"))
    assert warning_codes(store.read()) == [set(), set()]


def test_no_gate_passes_on_a_result_that_replaced_another(store):
    result = evaluated()
    store.write(by_task("europe", "eu"))
    with pytest.warns(fo.FriedmanWarning, match="replaced_result"):
        store.write(replace(result, info=replace(result.info, origin=Origin("monday", "america", "us"))))
    assert result.check("new").passed
    assert not store.read().check("new").passed
