"""What DAG authors expect of any operator. Runs are slow, so one run holds the tasks of all these tests."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS, SETTINGS, write_settings
from tests.airflow_provider import driver
from tests.airflow_provider.home import RETRYING, Code, call, is_airflow_3, operator
from tests.support import assert_identical

DECIDING = {**ARGUMENTS, "control": "control", "time_column": "day"}
BY_FILE = {"value": "score", "block": "user", "better": "higher", "control": "old"}
SCORES = {"old": ["low", "low", "mid", "low"], "new": ["high", "mid", "high", "mid"]}
QUERY = "SELECT * FROM '{{ params.events }}/*/*.parquet' AS sql"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("habits")


@pytest.fixture(scope="module")
def warehouse(folder):
    return f"parquet+{folder}/results"


@pytest.fixture(scope="module")
def ran(_home, events, folder, warehouse):
    """The DAG's id and its run. `default_args` has a `conn_id` that is meant for other tasks."""
    _home.clear_dags()
    (_home.dags / "all events.sql").write_text(QUERY)
    write_settings(_home.dags / "habits.yaml")
    for name, scores in SCORES.items():
        pl.DataFrame({"user": [0, 1, 2, 3], "score": scores}).write_csv(folder / f"{name}.csv")

    # Not in the DAG's own default_args, which a mapped @task of Airflow 2 would choke on.
    common = {"to": warehouse, "default_args": {"conn_id": "for_other_tasks"}}

    def evaluate(name, **changes):
        return operator(name, **{"source": events, "evaluation": name, **common, **ARGUMENTS, **changes})

    def path(name):
        return Code(f"ObjectStoragePath('file://{folder}') / {name!r}")

    days = [str(day) for day in sorted(events.iterdir())]
    group = {"source": Code(f"ObjectStoragePath('file://{events}')"), "work_dir": path("work"), "shards": 1}
    dag_id = _home.define(
        f"days = task(lambda days: days, task_id='days').expand(days={[days[0], days[1:]]})",
        "mapped = " + evaluate("mapped", source=Code("days"), outlets=[Code("AssetAlias('aliased')")]),
        "group = "
        + call(
            "friedman_task_group",
            group_id="group",
            evaluation="group",
            settings="habits.yaml",
            cache=path("cache"),
            report=path("{{ params.report }}"),
            **common,
            **group,
            **DECIDING,
        ),
        "task(lambda *got: list(got), task_id='uses')("
        "mapped.output['significant'], mapped.output['report'], group.output['decisions'], group.output)",
        evaluate(
            "query_file",
            source="duckdb:///:memory:",
            sql="all events.sql",
            report=folder / "published.html",
            report_url="https://reports.example/{{ params.report }}",
        ),
        evaluate("query_that_ends_in_sql", source="duckdb:///:memory:", sql=f"{QUERY} -- from query.sql"),
        evaluate("absent_query_file", source="duckdb:///:memory:", sql="absent.sql"),
        evaluate("nones", cache="{{ params.none }}", report="{{ params.none }}", schema="{{ params.none }}"),
        evaluate("none_in_report", report="{{ params.none }}/report.html"),
        evaluate("none_in_to", to="parquet+{{ params.none }}"),
        evaluate("really_none", report=f"{folder}/{{{{ 'None' }}}}/report.html"),
        operator(
            "by_file",
            source={"old": path("old.csv"), "new": f"{folder}/{{{{ 'new' }}}}.csv"},
            levels=["low", "{{ 'mid' }}", "high"],
            skip_rows_after_header="{{ 1 }}",
            effects="{{ true }}",
            to=warehouse,
            evaluation="by_file",
            **BY_FILE,
        ),
        evaluate(
            "margins",
            control="control",
            primary="{{ 'latency_ms' }}",
            margin={"satisfaction": "{{ 0.25 }}"},
            slices="{{ 'day' }}",
            by="experiment",
        ),
        params={"events": str(events), "none": None, "report": "the report.html"},
        default_args=RETRYING,
    )
    return dag_id, _home.run(dag_id)


@pytest.fixture
def run(ran):
    return ran[1]


@pytest.fixture(scope="module")
def expected(events):
    return fo.evaluate(events, **ARGUMENTS)


def test_only_the_mistaken_tasks_fail_and_they_do_not_retry(run):
    failed = {name: task.tries for name, task in run.tasks.items() if task.state != "success"}
    assert failed == {"absent_query_file": 1, "none_in_report": 1, "none_in_to": 1}, run.log


def test_the_source_may_be_the_output_of_a_mapped_task(run, warehouse, expected):
    assert_identical(fo.read(warehouse, evaluation="mapped"), expected)


def test_other_tasks_use_parts_of_the_summary(run, expected):
    summary = run.returned("group.merge")
    assert run.returned("uses") == [expected.tests["significant"].sum(), None, summary["decisions"], summary]


def test_an_alias_gets_an_event_with_the_summary(run):
    nested = () if is_airflow_3() else ("rows", "decisions", "candidates", "from_default_args")
    assert run.events == [{key: value for key, value in run.returned("mapped").items() if key not in nested}]


def test_a_group_takes_object_storage_paths_and_a_settings_file_beside_the_dag(
    run, events, folder, warehouse
):
    decided = fo.evaluate(events, settings=SETTINGS, **DECIDING)
    assert_identical(fo.read(warehouse, evaluation="group"), decided)
    decisions = decided.effects.filter(metric="latency_ms")["decision"].to_list()
    assert run.returned("group.merge")["decisions"] == {
        name: decisions.count(name) for name in ("ship", "continue", "investigate", "stop")
    }
    assert len(run.returned("group.merge")["candidates"]) == len(decisions)
    assert "SHIP (new): search_cache / variant_a" in run.log
    assert any((folder / "cache").iterdir())
    assert list((folder / "work").iterdir()) == []


def test_sql_may_name_a_file(run, warehouse, expected):
    for name in ("query_file", "query_that_ends_in_sql"):
        assert_identical(fo.read(warehouse, evaluation=name), expected)
    assert "sql='absent.sql' names a file, but none of the DAG's folders has it" in run.log


def test_a_template_without_a_value_creates_no_folder(run, airflow, folder):
    assert [path for root in (airflow.folder, folder) for path in root.rglob("None*")] == [folder / "None"]
    assert run.returned("nones")["report"] is None
    assert "The template in report found no value, and gave 'None/report.html'" in run.log


def test_a_task_links_to_its_report(ran, airflow, folder):
    def link(task_id):
        return airflow.do(driver.links, ran[0], ran[1].run_id, task_id)["Report"]

    assert link("group.merge") == f"file://{folder}/the%20report.html"
    assert (folder / "the report.html").is_file()
    assert link("query_file") == "https://reports.example/the report.html"
    assert not link("mapped")


def test_margins_slices_and_reading_options_come_from_templates(run, events, folder, warehouse):
    options = {"control": "control", "primary": "latency_ms", "margin": {"satisfaction": 0.25}}
    sliced = fo.evaluate(events, slices="day", **options, **ARGUMENTS)
    assert fo.read(warehouse, evaluation="margins").effects.equals(sliced.effects)
    by_file = fo.read(warehouse, evaluation="by_file").effects
    assert by_file.select("treatment_b", "n_blocks", "n_better").rows() == [("new", 3, 3)]


def test_literal_mistakes_are_warned_of_when_the_dag_is_parsed(airflow):
    good = {"source": "events", "to": "duckdb:///results", **ARGUMENTS}
    gate = {"to": "duckdb:///results", "evaluation": "daily", "candidate": "new"}
    later = "{{ params.later }}"
    airflow.define(
        operator("alpha", alpha=7, end=later, time_column="day", **good),
        operator("roles", **good | {"block": None}),
        operator("window", start="yesterday", time_column="day", **good),
        call("FriedmanOperator.partial", task_id="mapped", on_empty="ignore") + ".expand(source=['a'])",
        call("friedman_task_group", group_id="group", work_dir="work", shards=0, margin=-1, **good),
        call("FriedmanCheckOperator", task_id="require", require={"latency_ms": "best"}, **gate),
        call("FriedmanCheckOperator", task_id="latest", as_of="latest", **gate),
        call("FriedmanCheckOperator", task_id="fine_gate", as_of="latest", max_age=later, **gate),
        operator("fine_templates", alpha=later, primary="latency_ms", control=later, **good),
        operator("fine_until", until="as_of", time_column="day", **good),
        call("FriedmanCheckOperator", task_id="fine_ship", require="ship", **gate),
        operator("fine_settings", primary="latency_ms", settings="experiments.yaml", **good),
        operator(
            "fine_text", alpha="0.01", **good | {"source": {"a": "a.csv", "b": "b.csv"}, "treatment": None}
        ),
        operator("fine_output", **good | {"value": Code("task(lambda: 'y', task_id='name')()")}),
    )
    found = [
        re.search(r"Task '(\S+)' will fail.*?: (\S+)", line) for line in airflow.do(driver.parse_warnings)
    ]
    assert sorted(match.groups() for match in found) == [
        ("alpha", "alpha=7"),
        ("group.plan", "margin=-1"),
        ("group.plan", "shards=0"),
        ("latest", "as_of='latest'"),
        ("mapped", "on_empty='ignore'"),
        ("require", "require='best'"),
        ("roles", "Missing:"),
        ("window", "start='yesterday'"),
    ]


def test_until_as_of_gains_one_day_each_day_across_a_clock_change(airflow, events, warehouse):
    dag_id = airflow.define(
        operator(
            source=events, to=warehouse, evaluation="london", time_column="day", until="as_of", **ARGUMENTS
        ),
        schedule="@daily",
        start_date=Code("__import__('pendulum').datetime(2026, 1, 1, tz='Europe/London')"),
    )
    for day in (29, 30):  # the clocks go forward on the 29th, so both midnights fall on that date in UTC
        run = airflow.run(dag_id, when=datetime(2026, 3, day, tzinfo=ZoneInfo("Europe/London")))
        assert run.state == "success", run.log
    stored = fo.runs(warehouse, evaluation="london")
    assert stored.select(pl.col("as_of").dt.day(), "window_end").rows() == [
        (29, "2026-03-29T00:00:00+00:00"),
        (29, "2026-03-30T00:00:00+01:00"),
    ]
