import pytest
from rich.cells import cell_len

import friedman_ops as fo
from friedman_ops.report import readable
from tests.report.examples import OUTCOMES, STAIRS, decide, evaluate, flat, groups, hostile_result, trial
from tests.support import GROUPED, messy_frame

TABLES = ["tests", "treatments", "pairs", "effects"]
RESULTS = {
    "decisions": lambda: decide(trial(OUTCOMES | {"東京" * 30: (1e7, 1e-9)})),
    "rankings": lambda: fo.evaluate(messy_frame(), **GROUPED, medians=True, adjust_groups="holm"),
    "hostile": hostile_result,
    "long": lambda: groups({"a long name " * 9: STAIRS}, control="t0"),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_every_table_fits_80_columns(make, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    result = make()
    lines = [line for table in TABLES for line in readable(result, table).splitlines()]
    assert [line for line in lines if cell_len(line) > 80 or not line.isprintable()] == []


def test_a_narrow_terminal_crops_nothing(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    shown = flat(groups({"a_rather_long_group_name": STAIRS}))
    assert (
        "a_rather_long_group_name, y higher 30 45.07 < 0.0001 0.751 t2 ranks better than t1 and t0;" in shown
    )


def test_the_table_of_effects():
    shown = flat(readable(decide(trial({"slower": (6, 0)})), "effects"))
    assert (
        "time new vs old +6.0 (+5.3 to +6.7) worse +6.0% (+5.3 to +6.7); 25 better, 0 tied, 175 worse;"
        in shown
    )
    assert "higher is better; margin 0.1; decision: stop." in shown


def test_no_effects():
    assert "There are no effects" in readable(evaluate(STAIRS, effects=False), "effects")
