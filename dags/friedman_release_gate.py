"""Release a variant once the decision on it is to ship.

`friedman_experiments.yaml` says what that takes: the primary metric must improve, and the guardrail may lose
up to its margin. The DAG runs whenever `friedman_daily` has written a result, and judges exactly that result.
To run it by hand, give the result's `as_of`.

Needs the connection `friedman_warehouse`.
"""

from datetime import UTC, datetime, timedelta

# On Airflow 3 alone, these also come from airflow.sdk.
from airflow.providers.common.compat.sdk import DAG, AirflowFailException, Asset, task

from friedman_ops.airflow import FriedmanCheckOperator

with DAG(
    "friedman_release_gate",
    schedule=[Asset("friedman_daily_results")],
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    params={"experiment": "search_cache", "candidate": "variant_a", "as_of": None},
    default_args={"retries": 3, "retry_delay": timedelta(minutes=2)},
    doc_md=__doc__,
    tags=["friedman"],
):
    # On live data, add max_age="2d", so that a lake that has stalled cannot pass. The synthetic data is old.
    gate = FriedmanCheckOperator(
        task_id="gate",
        conn_id="friedman_warehouse",
        evaluation="daily",
        as_of="{{ params.as_of }}",
        groups={"experiment": "{{ params.experiment }}"},
        candidate="{{ params.candidate }}",
        require="ship",
        on_reject="skip",  # too little evidence so far is no failure: tomorrow may bring enough
    )

    @task
    def release(verdict: dict) -> str:
        """Where a deployment would go. It runs on every day that the gate passes, so keep it idempotent."""
        return f"{verdict['candidate']} may be released, on the result as of {verdict['as_of']}"

    @task(trigger_rule="none_failed")
    def alert_on_harm(outcome: str | None) -> None:
        """This runs after a skipped gate too, and fails if the gate skipped because it found harm."""
        if outcome == "fail":
            raise AirflowFailException("The candidate does harm. The gate's log says on which metric.")

    release(gate.output)
    alert_on_harm(gate.output["outcome"])
