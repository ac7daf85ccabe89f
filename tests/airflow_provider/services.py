"""Airflow's long-running processes, on loopback, and waiting for what they do."""

import json
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar
from urllib.request import ProxyHandler, Request, build_opener

import psutil

from tests.airflow_provider import driver
from tests.airflow_provider.driver import Run
from tests.airflow_provider.home import Home

T = TypeVar("T")
_PATIENCE_SECONDS = 240


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(request: Request | str) -> bytes:
    with build_opener(ProxyHandler({})).open(request) as answer:
        return answer.read()


class Services:
    def __init__(self, home: Home) -> None:
        self.home = home
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[str], **environment: str) -> None:
        with (self.home.folder / f"{name}.out").open("wb") as output:
            self._processes[name] = subprocess.Popen(
                command,
                cwd=self.home.folder,
                env=self.home.environment | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def family(self, name: str) -> list[psutil.Process]:
        """A service's process and all below it."""
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(self._processes[name].pid)
            return [parent, *parent.children(recursive=True)]
        return []

    def addresses(self) -> set[str]:
        """Where the services listen."""
        found = set()
        for process in (one for name in self._processes for one in self.family(name)):
            with suppress(psutil.NoSuchProcess):
                found |= {link.laddr.ip for link in process.net_connections() if link.status == "LISTEN"}
        return found

    def output(self, name: str) -> str:
        return (self.home.folder / f"{name}.out").read_text(errors="replace")

    def api(self, path: str, body: Any = None, method: str | None = None, token: str | None = None) -> Any:
        """The answer of the API server."""
        url = f"http://127.0.0.1:{self.home.environment['AIRFLOW__API__PORT']}/{path}"
        headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )
        return json.loads(fetch(Request(url, body and json.dumps(body).encode(), headers, method=method)))

    def wait_for(self, what: str, look: Callable[[], T | None]) -> T:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (found := look()):
            for name, process in self._processes.items():
                assert process.poll() is None, f"{name} ended:\n{self.output(name)[-3000:]}"
            assert time.monotonic() < deadline, f"Gave up waiting for {what}; logs are in {self.home.folder}"
            time.sleep(0.25)
        return found

    def finished_run(self, dag_id: str, number: int = 0) -> Run:
        def look() -> Run | None:
            runs = self.home.do(driver.runs, dag_id)[number:]
            return runs[0] if runs and runs[0].state in ("success", "failed") else None

        return self.wait_for(f"run {number} of {dag_id}", look)

    def close(self) -> None:
        for name, process in reversed(self._processes.items()):
            # Stopped first, so that none starts another between being listed and being killed.
            stopped: set[psutil.Process] = set()
            while process.poll() is None and (running := set(self.family(name)) - stopped):
                for one in running:
                    with suppress(psutil.NoSuchProcess):
                        one.suspend()
                stopped |= running
            for one in stopped:
                with suppress(psutil.NoSuchProcess):
                    one.kill()
            with suppress(ProcessLookupError):  # what a service that died by itself has left
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
