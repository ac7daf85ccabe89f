"""What can be checked of the image and the compose file without a Docker engine."""

import re
import subprocess
from importlib.metadata import version

from tests.airflow_provider.deployment.compose import (
    AIRFLOW_SERVICES,
    COMPOSE,
    DOCKER,
    VARIABLE,
    generate_secrets,
)
from tests.airflow_provider.home import PROGRAMS, ROOT

DOCKERFILE = (DOCKER / "Dockerfile").read_text()


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_hadolint_accepts_the_dockerfile():
    _run(PROGRAMS / "hadolint", DOCKER / "Dockerfile")


def test_the_compose_file_meets_the_specification():
    _run(PROGRAMS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DOCKER / "compose.yaml")


def test_the_image_is_not_root_and_has_the_major_version_under_test():
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["50000"]
    assert f"FROM apache/airflow:{version('apache-airflow').split('.')[0]}." in DOCKERFILE


def test_the_build_context_holds_just_what_is_copied():
    copies = re.findall(r"^COPY \S+ (.+) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {path for line in copies for path in line.split()}
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert copied == {rule[1:] for rule in rules if rule.startswith("!")}
    assert all((ROOT / path).exists() for path in copied)


def test_the_image_compiles_the_kernels_with_a_command_that_exists():
    [command] = re.findall(r"&& friedman-ops (\w+)", DOCKERFILE)
    _run(PROGRAMS / "friedman-ops", command, "--help")


def test_lasting_services_have_a_health_check_and_airflow_has_time_to_stop():
    assert {name for name, service in COMPOSE["services"].items() if "healthcheck" not in service} == {
        "initialize"
    }
    assert all(service["stop_grace_period"].endswith("m") for service in AIRFLOW_SERVICES.values())


def test_ports_open_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_the_report_button_leads_to_the_published_port_of_the_reports():
    service = COMPOSE["services"]["reports"]
    [(published, _, inside)] = (port.rpartition(":") for port in service["ports"])
    assert COMPOSE["x-environment"]["AIRFLOW_VAR_FRIEDMAN_REPORTS_URL"] == f"http://{published}"
    assert service["command"][-1] == inside


def test_all_airflow_services_have_the_settings_that_the_celery_test_reads():
    for service in AIRFLOW_SERVICES.values():
        settings = {
            name: value for name, value in service["environment"].items() if name.startswith("AIRFLOW")
        }
        assert settings == COMPOSE["x-environment"]


def test_secrets_are_generated_once_private_and_untracked(tmp_path):
    secrets = generate_secrets(tmp_path)
    assert set(secrets) == set(VARIABLE.findall((DOCKER / "compose.yaml").read_text()))
    assert len(set(secrets.values())) == len(secrets)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert generate_secrets(tmp_path) == secrets
    assert "/docker/.env" in (ROOT / ".gitignore").read_text().splitlines()
