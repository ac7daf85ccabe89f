"""Emulators of Snowflake (fakesnow), BigQuery (bqemulator) and S3 (moto), each a process on loopback."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from tests.postgres_server import free_port, unavailable

BIGQUERY_VENV = Path(__file__).parents[1] / ".venv-bigquery"

# So that no client looks for a cloud around it, or reports home.
CLIENT_ENVIRONMENT = {
    "SNOWFLAKE_DISABLE_PLATFORM_DETECTION": "true",
    "AWS_EC2_METADATA_DISABLED": "true",
    "NO_GCE_CHECK": "true",
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}
SNOWFLAKE_SESSION = {"CLIENT_TELEMETRY_ENABLED": False, "CLIENT_OUT_OF_BAND_TELEMETRY_ENABLED": False}


@contextmanager
def snowflake_emulator(folder: Path) -> Iterator[int]:
    if find_spec("fakesnow") is None:
        unavailable("The Snowflake emulator is not installed: pip install fakesnow")
    port = free_port()
    server = [sys.executable, "-m", "uvicorn", "fakesnow.server:app", "--host=127.0.0.1", f"--port={port}"]
    with serving(server, port, folder, {"TMPDIR": str(folder)}):
        yield port


@contextmanager
def bigquery_emulator(folder: Path) -> Iterator[int]:
    if not (BIGQUERY_VENV / "installed").exists():
        unavailable("The BigQuery emulator is not installed: run .ci/bigquery-emulator")
    port = free_port()
    server = [str(BIGQUERY_VENV / "bin" / "bqemulator"), "start", f"--rest-port={port}", "--grpc-port=0"]
    settings = {"HOME": str(BIGQUERY_VENV / "home"), "BQEMU_ENABLE_FORMAT_EXTENSIONS": "false"}
    with serving(server, port, folder, settings):
        yield port


@contextmanager
def s3_emulator(folder: Path) -> Iterator[int]:
    if find_spec("moto") is None:
        unavailable("The S3 emulator is not installed: pip install 'moto[server]'")
    port = free_port()
    with serving(
        [sys.executable, "-m", "moto.server", "--host=127.0.0.1", f"--port={port}"], port, folder, {}
    ):
        yield port


@contextmanager
def serving(command: Sequence[str], port: int, folder: Path, settings: Mapping[str, str]) -> Iterator[None]:
    log = folder / "server.log"
    environment = {**os.environ, **CLIENT_ENVIRONMENT, **settings}
    with log.open("w") as output:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 120
        while not _is_listening(port):
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()}")
            time.sleep(0.1)
        yield
    finally:
        server.kill()
        server.wait()


def _is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False
