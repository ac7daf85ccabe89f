"""The stack of docker/compose.yaml as processes of this machine: only addresses and folders differ."""

import re
import shutil
import subprocess
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from urllib.parse import quote

import pytest

import friedman_ops as fo
from friedman_ops.demo import ARGUMENTS
from tests.airflow_provider import driver
from tests.airflow_provider.deployment.compose import (
    AIRFLOW_SERVICES,
    COMPOSE,
    DOCKER,
    generate_secrets,
    localized,
)
from tests.airflow_provider.home import Code, Home, call
from tests.airflow_provider.services import Services, fetch, listens
from tests.postgres_server import free_port, unavailable
from tests.support import assert_identical

pytestmark = pytest.mark.celery

WORKERS = ("worker-1", "worker-2")
REPORTS_PORT = "8081"

# Each shard notes its process, then waits to be let go: the test decides what runs when it kills.
HOLD = """
def hold(context):
    import time
    ti, folder = context["ti"], PosixPath(os.environ["AIRFLOW_HOME"])
    if ti.map_index >= 0:
        (folder / f"started-{ti.map_index}-{ti.try_number}-{os.getpid()}").touch()
        while not (folder / "go").exists():
            time.sleep(0.1)
"""


@pytest.fixture(scope="module")
def warehouse(postgres_server):
    return postgres_server.create_database().uri


@pytest.fixture(scope="module")
def stack(tmp_path_factory, postgres_server, warehouse):
    if shutil.which("redis-server") is None:
        unavailable("Redis is not installed. On Debian or Ubuntu: apt-get install redis-server")
    folder, api_port, redis_port = tmp_path_factory.mktemp("celery"), free_port(), free_port()
    reports_port = free_port()
    secrets, metadata = generate_secrets(folder), postgres_server.create_database().uri
    places = {
        REPORTS_PORT: str(reports_port),  # first, since another port may hold these digits
        "://airflow:${METADATA_PASSWORD}@metadata:5432/airflow": metadata.removeprefix("postgresql"),
        "://friedman:${WAREHOUSE_PASSWORD}@warehouse:5432/results": warehouse.removeprefix("postgresql"),
        "redis:6379": f"127.0.0.1:{redis_port}",
        "api-server:8080": f"127.0.0.1:{api_port}",
        "/opt/airflow/shared": str(folder),
        "/opt/airflow/scripts": str(DOCKER),
    }

    def command(name):
        return [localized(word, secrets, places) for word in COMPOSE["services"][name]["command"]]

    settings = {name: localized(value, secrets, places) for name, value in COMPOSE["x-environment"].items()}
    assert all("@127.0.0.1:" in url or "//127.0.0.1:" in url for url in settings.values() if "://" in url)
    settings |= {"AIRFLOW__API__HOST": "127.0.0.1", "AIRFLOW__API__PORT": str(api_port)}
    with ExitStack() as cleanup:
        home = cleanup.enter_context(
            closing(Home(folder, settings | {"ADMIN_PASSWORD": secrets["ADMIN_PASSWORD"]}))
        )
        services = cleanup.enter_context(closing(Services(home)))
        services.start("redis", [*command("redis"), "--bind", "127.0.0.1", "--port", str(redis_port)])
        home.add_examples()
        subprocess.run(command("initialize"), env=home.environment, cwd=folder, check=True)
        for name in AIRFLOW_SERVICES.keys() - {"initialize"}:
            # In a container of its own, a worker has its own host name and pid file.
            own = ["--celery-hostname", name, "--pid", f"{folder}/{name}.pid"] if name in WORKERS else []
            services.start(name, command(name) + own)
        services.start("reports", [*command("reports"), "--bind", "127.0.0.1"])
        services.wait_for("the API server", lambda: listens(api_port))
        services.wait_for("the workers", lambda: all(" ready." in services.output(name) for name in WORKERS))
        yield services


def _trigger(stack, dag_id):
    stack.wait_for(f"{dag_id} to be parsed", lambda: stack.home.do(driver.is_parsed, dag_id))
    for action in ("unpause", "trigger"):
        stack.home.do(driver.command, "dags", action, dag_id)


def _visits(stack):
    return stack.home.folder / "friedman" / "visits"


def test_two_workers_share_the_shards_and_survive_a_killed_one(stack, warehouse):
    folder = stack.home.folder
    group = call(
        "friedman_task_group",
        group_id="all",
        source=_visits(stack),
        work_dir=folder / "work",
        shards=3,
        adjust_groups="bh",
        cluster_by="user",
        conn_id="friedman_warehouse",
        outlets=[Code("Asset('sharded')")],
        on_execute_callback=Code("hold"),
        retries=1,
        retry_delay=0,
        **ARGUMENTS,
    )
    dag_id = stack.home.define(HOLD, group)
    stack.home.do(driver.command, "dags", "reserialize")
    _trigger(stack, dag_id)

    def both_busy():
        started = [file.name.split("-") for file in folder.glob("started-*")]
        return (
            {int(pid): f"all.shard[{index}]" for _, index, _, pid in started} if len(started) == 2 else None
        )

    shards = stack.wait_for("two shards at once", both_busy)
    running = [[process for process in stack.family(name) if process.pid in shards] for name in WORKERS]
    assert [len(processes) for processes in running] == [1, 1]
    victim = running[0][0]
    victim.kill()
    (folder / "go").touch()

    run = stack.finished_run(dag_id)
    assert set(run.states.values()) == {"success"}
    assert len(run.tasks) == 5
    assert {name: task.tries for name, task in run.tasks.items() if task.tries > 1} == {shards[victim.pid]: 2}
    assert len(run.events) == 1
    single = fo.evaluate(_visits(stack), adjust_groups="bh", cluster_by="user", **ARGUMENTS)
    assert_identical(fo.read(warehouse, evaluation=f"{dag_id}.all"), single)
    assert stack.addresses() == {"127.0.0.1"}


def test_the_backfill_example_runs_as_deployed(stack, warehouse):
    _trigger(stack, "friedman_backfill")
    assert stack.finished_run("friedman_backfill").state == "success"
    single = fo.evaluate(_visits(stack), adjust_groups="bh", cluster_by="user", **ARGUMENTS)
    assert_identical(fo.read(warehouse, evaluation="since_2026-01-01"), single)


def _is_healthy(stack, name, host):
    form, *words = COMPOSE["services"][name]["healthcheck"]["test"]
    settings = stack.home.environment | {"HOSTNAME": host}
    places = {
        f"127.0.0.1:{REPORTS_PORT}": settings["AIRFLOW_VAR_FRIEDMAN_REPORTS_URL"].removeprefix("http://"),
        "127.0.0.1:8080": f"127.0.0.1:{settings['AIRFLOW__API__PORT']}",
    }
    command = [*(["sh", "-c"] if form == "CMD-SHELL" else []), *(localized(w, {}, places) for w in words)]
    return subprocess.run(command, env=settings, cwd=stack.home.folder, capture_output=True).returncode == 0


def test_the_health_checks_find_the_running_services_and_miss_an_absent_worker(stack):
    for name in ("api-server", "scheduler", "dag-processor", "worker-1", "reports"):
        stack.wait_for(f"{name} to be healthy", partial(_is_healthy, stack, name, host=name))
    assert not _is_healthy(stack, "worker-1", host="worker-3")


def test_the_admin_signs_in_and_the_report_button_opens_the_report(stack):
    settings = stack.home.environment
    token = stack.api("auth/token", {"username": "admin", "password": settings["ADMIN_PASSWORD"]})[
        "access_token"
    ]
    stack.wait_for("the DAG to be parsed", lambda: stack.home.do(driver.is_parsed, "friedman_daily"))
    stack.home.do(driver.command, "dags", "unpause", "friedman_daily")
    run = stack.finished_run("friedman_daily")
    task = f"api/v2/dags/friedman_daily/dagRuns/{quote(run.run_id)}/taskInstances/evaluate"
    url = stack.api(f"{task}/links", token=token)["extra_links"]["Report"]
    assert url.startswith(settings["AIRFLOW_VAR_FRIEDMAN_REPORTS_URL"])
    assert run.returned("notify").endswith(url)
    assert fetch(url) == Path(run.returned("evaluate")["report"]).read_bytes()
    listing = fetch(settings["AIRFLOW_VAR_FRIEDMAN_REPORTS_URL"]).decode()
    assert re.findall(r'href="(.*?)"', listing) == [url.rpartition("/")[2]]
