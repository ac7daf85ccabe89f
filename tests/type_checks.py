"""What a user's type checker must see. mypy reads this file, and fails on an `ignore` that is not needed."""

from typing import assert_type

import friedman_ops as fo
from friedman_ops import airflow


def mistakes_are_caught() -> None:
    fo.evalute("events")  # type: ignore[attr-defined]
    fo.evaluate("events", alhpa=0.1)  # type: ignore[call-arg]
    fo.evaluate("events", posthoc="tukey")  # type: ignore[arg-type]
    airflow.FreidmanOperator(task_id="evaluate")  # type: ignore[attr-defined]


def returned_types_have_public_names() -> None:
    result = assert_type(fo.evaluate("events", wide=["old", "new"]), fo.Result)
    assert_type(result.info, fo.RunInfo)
    assert_type(result.check("new"), fo.Check)
    assert_type(fo.summarize("events", wide=["old", "new"]), fo.Summary)
    assert_type(fo.friedman_test([[1, 2]]), fo.MatrixResult)
