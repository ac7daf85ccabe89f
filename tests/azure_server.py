"""An Azure emulator (Azurite) on loopback. Import both fixtures: `azure` and `azure_endpoint`."""

import os
import shutil
from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import pytest

from tests import emulators
from tests.postgres_server import free_port, unavailable

ACCOUNT, KEY = "dummyaccount", b64encode(b"dummy-account-key").decode()
_INSTALLED = Path(__file__).parents[1] / ".azurite" / "node_modules" / ".bin"


@dataclass(frozen=True)
class Azure:
    """One empty container."""

    container: str
    endpoint: str
    client: Any  # of Microsoft's SDK, to arrange and inspect blobs without the code under test

    @property
    def storage_options(self) -> dict[str, str]:
        return {
            "azure_storage_account_name": ACCOUNT,
            "azure_storage_account_key": KEY,
            "azure_storage_endpoint": self.endpoint,
        }


@pytest.fixture(scope="session")
def azure_endpoint(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    program = shutil.which("azurite-blob", path=f"{_INSTALLED}{os.pathsep}{os.environ['PATH']}")
    if program is None:
        unavailable("The Azure emulator is not installed: npm install --prefix .azurite azurite")
    port = free_port()
    flags = ["--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck", "--silent"]
    command = [program, "--blobHost", "127.0.0.1", "--blobPort", str(port), *flags]
    with emulators.serving(
        command, port, tmp_path_factory.mktemp("azure"), {"AZURITE_ACCOUNTS": f"{ACCOUNT}:{KEY}"}
    ):
        yield f"http://127.0.0.1:{port}/{ACCOUNT}"


@pytest.fixture
def azure(azure_endpoint: str, monkeypatch: pytest.MonkeyPatch) -> Azure:
    for name in [name for name in os.environ if name.startswith("AZURE_")]:
        monkeypatch.delenv(name)
    # If a test lost its key, the client would ask for a managed identity. It must ask here.
    for name, value in {**emulators.CLIENT_ENVIRONMENT, "AZURE_MSI_ENDPOINT": azure_endpoint}.items():
        monkeypatch.setenv(name, value)
    blob = pytest.importorskip("azure.storage.blob")
    service = blob.BlobServiceClient(azure_endpoint, {"account_name": ACCOUNT, "account_key": KEY})
    container = f"test-{uuid4().hex[:12]}"
    return Azure(container, azure_endpoint, service.create_container(container))
