"""docker/compose.yaml, and its services as commands and settings for this machine."""

import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import yaml

from tests.airflow_provider.home import ROOT

DOCKER = ROOT / "docker"
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text())
AIRFLOW_SERVICES = {name: service for name, service in COMPOSE["services"].items() if "build" in service}
VARIABLE = re.compile(r"(?<!\$)\$\{(\w+)[^}]*\}")  # $$ leaves the variable to the container's shell


def generate_secrets(folder: Path) -> dict[str, str]:
    """From a copy of the script, which writes beside itself."""
    subprocess.run([sys.executable, shutil.copy(DOCKER / "generate_secrets.py", folder)], check=True)
    return dict(line.split("=", 1) for line in (folder / ".env").read_text().splitlines())


def localized(text: str, secrets: Mapping[str, str], places: Mapping[str, str]) -> str:
    """With secrets filled in, and the containers' addresses and folders swapped for `places`."""
    for theirs, ours in places.items():
        text = text.replace(theirs, ours)
    return VARIABLE.sub(lambda match: secrets[match[1]], text).replace("$$", "$")
