"""Look at running experiments every day without inflating false positives.

Each run tests all finished days since a fixed start. `friedman_experiments.yaml`, beside this file, gives
each experiment its primary metric, its margin and its planned size. The planned size keeps the verdicts valid
however often they are looked at, and `cache` saves reading the days that an earlier run has read.
`notify` speaks up on the days when a decision changes.

Needs the variable `friedman_folder`, which holds `visits/day=YYYY-MM-DD/*.parquet`, and the connection
`friedman_warehouse`. For a Report button, publish that folder's `reports` on a web server, and put its
address in the variable `friedman_reports_url`.
"""

from datetime import UTC, datetime, timedelta

# On Airflow 3 alone, these also come from airflow.sdk.
from airflow.providers.common.compat.sdk import DAG, AirflowSkipException, Asset, task

from friedman_ops.airflow import FriedmanOperator

FOLDER = "{{ var.value.friedman_folder }}"
# Today's date in the DAG's time zone. Unlike `ds`, it exists in manual and asset-triggered runs too.
TODAY = "{{ (dag_run.data_interval_end or dag_run.run_after).astimezone(dag.timezone) | ds }}"
# Empty without the variable.
REPORT_URL = (
    "{% if var.value.get('friedman_reports_url', '') %}"
    "{{ var.value.friedman_reports_url.rstrip('/') }}/" + TODAY + ".html{% endif %}"
)

with DAG(
    "friedman_daily",
    schedule="@daily",
    start_date=datetime(2026, 1, 2, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 3, "retry_delay": timedelta(minutes=2)},
    doc_md=__doc__,
    tags=["friedman"],
):
    evaluate = FriedmanOperator(
        task_id="evaluate",
        source=f"{FOLDER}/visits",
        value=["latency_ms", "satisfaction"],
        better={"latency_ms": "lower", "satisfaction": "higher"},
        treatment="variant",
        control="control",
        block=["day", "user"],
        cluster_by="user",  # users return, so their days are not independent
        by="experiment",
        time_column="day",
        start="2026-01-01",
        until="as_of",  # the finished days only, in a backfill too
        settings="friedman_experiments.yaml",
        cache=f"{FOLDER}/cache",
        conn_id="friedman_warehouse",
        evaluation="daily",
        report=f"{FOLDER}/reports/{TODAY}.html",
        report_url=REPORT_URL,
        outlets=[Asset("friedman_daily_results")],
    )

    @task
    def notify(summary: dict, report_url: str) -> str:
        """Where a message to a chat would go. Send it as plain text: labels come from the data."""
        changed = summary["changed"]
        if changed == 0:
            print("No decision has changed.")
            raise AirflowSkipException
        # None says that the run before could not be read, so any decision may be news.
        news = [one for one in summary["candidates"] if changed is None or one["changed"]]
        count = "not known" if changed is None else changed
        lines = [f"Changed decisions as of {summary['as_of']}: {count}"]
        for one in news:
            was = f" (was {one['previous_state']})" if one["previous_state"] else ""
            name = f"{one['candidate']} in {one['group']['experiment']}"
            lines.append(f"- {name}: {one['state']}{was}. {one['reason']}")
        lines.append(f"More is in the report: {report_url or summary['report']}")
        return "\n".join(lines)

    notify(evaluate.output, REPORT_URL)
