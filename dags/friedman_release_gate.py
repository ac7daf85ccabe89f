"""Release a variant once, when the decision on it is to ship and a person has approved.

`friedman_experiments.yaml` says what that decision takes: the primary metric must improve, and the guardrail
may lose up to its margin. The DAG runs whenever `friedman_daily` has written a result, and judges exactly
that result. To run it by hand, give the result's `as_of`.

A request that is rejected, or not answered in 12 hours, is made again on the next day that the gate passes. A
release is noted in a variable whose name starts with `friedman_released`; delete that to release again.
Before Airflow 3.1 there is no approval step, and the gate alone decides.

Needs the connection `friedman_warehouse`.
"""

from datetime import UTC, datetime, timedelta

# On Airflow 3 alone, these also come from airflow.sdk.
from airflow.providers.common.compat.sdk import (
    DAG,
    AirflowFailException,
    AirflowSkipException,
    Asset,
    Variable,
    task,
)
from airflow.providers.common.compat.version_compat import AIRFLOW_V_3_1_PLUS

from friedman_ops.airflow import FriedmanCheckOperator

RELEASED = "friedman_released.{{ params.experiment }}.{{ params.candidate }}"
# On live data, add max_age="2d", so that a lake that has stalled cannot pass. The synthetic data is old.
QUESTION = {
    "conn_id": "friedman_warehouse",
    "evaluation": "daily",
    "as_of": "{{ params.as_of }}",
    "groups": {"experiment": "{{ params.experiment }}"},
    "candidate": "{{ params.candidate }}",
    "require": "ship",
    "on_reject": "skip",  # too little evidence so far is no failure: tomorrow may bring enough
}

with DAG(
    "friedman_release_gate",
    schedule=[Asset("friedman_daily_results")],
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,  # or two runs could both find that nothing has been released
    params={"experiment": "search_cache", "candidate": "variant_a", "as_of": None},
    default_args={"retries": 3, "retry_delay": timedelta(minutes=2)},
    doc_md=__doc__,
    tags=["friedman"],
):
    gate = FriedmanCheckOperator(task_id="gate", **QUESTION)

    @task
    def not_yet_released(variable: str) -> None:
        """The gate passes again on every later day."""
        if as_of := Variable.get(variable, None):
            print(f"Released already, on the result as of {as_of}. To release again, delete {variable}.")
            raise AirflowSkipException

    @task
    def release(verdict: dict, variable: str) -> None:
        """Where a deployment would go. A retry repeats it, so keep it idempotent."""
        print(f"Releasing {verdict['candidate']}, on the result as of {verdict['as_of']}.")
        Variable.set(variable, verdict["as_of"])

    @task(trigger_rule="none_failed")
    def alert_on_harm(outcome: str | None) -> None:
        """This runs after a skipped gate too, and fails if the gate skipped because it found harm."""
        if outcome == "fail":
            raise AirflowFailException("The candidate does harm. The gate's log says on which metric.")

    cleared = gate >> not_yet_released(RELEASED)
    if AIRFLOW_V_3_1_PLUS:
        from airflow.providers.standard.operators.hitl import ApprovalOperator

        approve = ApprovalOperator(
            task_id="approve",
            subject="Release {{ params.candidate }} in {{ params.experiment }}?",
            body=gate.output["markdown"],
            response_timeout=timedelta(hours=12),  # so that tomorrow's run does not wait behind this one
            defaults="Reject",
        )
        # Unless as_of was given by hand, this skips if a newer result came in while the request waited.
        cleared = cleared >> approve >> FriedmanCheckOperator(task_id="gate_again", **QUESTION)
    cleared >> release(gate.output, RELEASED)
    alert_on_harm(gate.output["outcome"])
