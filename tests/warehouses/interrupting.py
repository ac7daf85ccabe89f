"""Interrupting a query once it is known to be running, in the ways that people and Airflow do."""

import json
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread, main_thread

import pytest

from friedman_ops.connections import fetch
from friedman_ops.runtime.interrupts import Interrupted, Switch, obeying

WAYS = ("ctrl_c", "timeout", "on_kill")


class Timeout(BaseException):
    """As Airflow's handlers of SIGALRM and SIGTERM raise."""


def eventually(holds: Callable[[], object]) -> bool:
    deadline = time.monotonic() + 60
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.02)
    return bool(holds())


@contextmanager
def interrupted(way: str, is_running: Callable[[], object]) -> Iterator[None]:
    """The block must end with that interruption, and no other error."""
    switch, expected = (
        Switch(),
        {"ctrl_c": KeyboardInterrupt, "timeout": Timeout, "on_kill": Interrupted}[way],
    )

    def handle(*_: object) -> None:
        if way != "on_kill":
            raise expected
        switch.stopped = True

    def interrupt() -> None:
        if eventually(is_running):
            signal.pthread_kill(main_thread().ident, signal.SIGUSR1)

    previous = signal.signal(signal.SIGUSR1, handle)
    (thread := Thread(target=interrupt)).start()
    try:
        with pytest.raises(expected), obeying(switch):
            yield
    finally:
        thread.join()
        signal.signal(signal.SIGUSR1, previous)


def assert_cancelled_on_mariadb(source: object, server, way: str = "timeout") -> None:
    """Not with SLEEP, which ends by itself when its client has gone."""
    sql = "SELECT max(md5(seq)) FROM seq_1_to_1000000000"

    def running() -> object:
        return server.sql(f"SELECT id FROM information_schema.processlist WHERE info = '{sql}'")

    with interrupted(way, running):
        fetch(source, sql)
    assert eventually(lambda: not running())


@dataclass
class BigQueryStandIn:
    """The calls of BigQuery's REST API that run and cancel a job, which the emulator ends at once."""

    jobs: list[dict] = field(default_factory=list)  # the configuration of each
    finished: Event = field(default_factory=Event)
    cancelled: bool = False


@pytest.fixture
def bigquery_stand_in(monkeypatch: pytest.MonkeyPatch) -> Iterator[BigQueryStandIn]:
    pytest.importorskip("google.cloud.bigquery")
    state = BigQueryStandIn()

    class Handler(BaseHTTPRequestHandler):
        def answer(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if "/cancel" in self.path:
                state.cancelled = True
                state.finished.set()
            elif self.command == "POST":
                state.jobs.append(json.loads(body)["configuration"])
            done = state.finished.wait(0.05)
            job = {
                "jobReference": {"projectId": "dummy", "jobId": "job"},
                "configuration": state.jobs[-1],
                "status": {"state": "DONE" if done else "RUNNING"},
            }
            rows = {
                "jobComplete": done,
                "totalRows": "0",
                "schema": {"fields": [{"name": "x", "type": "INT64"}]},
            }
            self.send_response_only(200)
            self.end_headers()
            self.wfile.write(json.dumps({"job": job, **job, **rows}).encode())

        do_GET = do_POST = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setenv("BIGQUERY_EMULATOR_HOST", f"http://127.0.0.1:{server.server_port}")
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield state
        server.shutdown()
