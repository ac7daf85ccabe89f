"""What the operators push to XCom."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from friedman_ops.result import Check, Result


def of_result(result: "Result", evaluation: str, as_of: datetime) -> dict[str, Any]:
    """Counts only: the summary's size must not grow with the number of groups."""
    from friedman_ops.judging.decisions import DECISIONS
    from friedman_ops.tables.schemas import ALL_SCHEMAS

    decisions = result.decisions["decision"]
    return {
        "evaluation": evaluation,
        "as_of": as_of.isoformat(),
        "rows": {name: getattr(result, name).height for name in ALL_SCHEMAS},
        "significant": int(result.tests["significant"].sum()),
        "untestable": result.tests["p_value"].null_count(),
        "decisions": {name: int((decisions == name).sum()) for name in DECISIONS},
        "input_files": int(result.info.input_files),
        "input_rows": int(result.info.input_rows),
    }


def of_check(check: "Check", result: "Result") -> dict[str, Any]:
    from friedman_ops.judging.doubts import Weight
    from friedman_ops.judging.row_doubts import RowDoubts
    from friedman_ops.judging.verdicts import VERDICTS

    raised = RowDoubts.of_codes(check.table["doubt_codes"]).masks
    counts = {verdict: int((check.table["verdict"] == verdict).sum()) for verdict in VERDICTS}
    controls = check.table["treatment_a"].unique(maintain_order=True).to_list()
    return {
        "outcome": check.outcome,
        "evaluation": result.info.evaluation,
        "as_of": result.info.as_of and result.info.as_of.isoformat(),
        "candidate": check.candidate,
        "control": controls[0] if len(controls) == 1 else controls,  # settings may give each group its own
        "verdicts": counts,
        "better": counts["better"],
        "no_difference": counts["no_worse"] + counts["inconclusive"],
        "assumed": sorted(doubt.code for doubt in raised if doubt.weight is Weight.ASSUMED),
    }


def as_markdown(check: "Check", result: "Result", reasons: str) -> str:
    """For an approval step: the check's table, and its reasons as a list in which labels stay text."""
    from friedman_ops.report import text
    from friedman_ops.report.markup import markdown

    # After the zero-width space, a label's "# " or "1. " starts no heading or list.
    items = [f"- &#8203;{markdown(line.strip())}" for line in reasons.splitlines()[1:]]
    times = {"The result is as of": result.info.as_of, "Its newest data is of": result.info.newest_data}
    dates = " ".join(f"{words} {text.moment(time)}." for words, time in times.items() if time)
    return "\n".join([check.to_markdown(), "", dates, "", *items])
