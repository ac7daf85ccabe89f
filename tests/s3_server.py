"""An S3 emulator (moto) on loopback. Import both fixtures: `from tests.s3_server import s3, s3_endpoint`."""

import os
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import uuid4

import pytest

from tests import emulators

KEY_ID, SECRET, REGION = "dummy-key-id", "dummy-secret-value", "us-east-1"


@dataclass(frozen=True)
class S3:
    """One empty bucket."""

    bucket: str
    endpoint: str
    client: Any  # boto3, to arrange and inspect objects without the code under test

    @property
    def url(self) -> str:
        return f"s3://{self.bucket}"

    @property
    def storage_options(self) -> dict[str, str]:
        return {
            "aws_access_key_id": KEY_ID,
            "aws_secret_access_key": SECRET,
            "aws_region": REGION,
            "aws_endpoint_url": self.endpoint,
            "aws_allow_http": "true",
        }


@pytest.fixture(scope="session")
def s3_endpoint(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """In a process of its own: delta-rs holds the GIL during some requests, so a thread could not answer."""
    with emulators.s3_emulator(tmp_path_factory.mktemp("s3")) as port:
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(s3_endpoint: str, monkeypatch: pytest.MonkeyPatch) -> S3:
    """The environment points at the emulator too, so that no client looks for a real account."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": KEY_ID,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": REGION,
        "AWS_DEFAULT_REGION": REGION,
        "AWS_ENDPOINT_URL": s3_endpoint,
        "AWS_ALLOW_HTTP": "true",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    client = pytest.importorskip("boto3").Session().client("s3", endpoint_url=s3_endpoint)
    bucket = f"test-{uuid4().hex[:12]}"
    client.create_bucket(Bucket=bucket)
    return S3(bucket, s3_endpoint, client)


@dataclass
class Gate:
    """Stands before the emulator, which enforces no policy and never fails."""

    endpoint: str = ""
    prefix: str = ""  # as a role that may get objects below it, and list with it as the prefix
    faults: list[str] = field(default_factory=list)  # error codes to answer the next requests with
    requests: list[str] = field(default_factory=list)


@contextmanager
def gate_before(bucket: S3, tls: ssl.SSLContext | None = None) -> Iterator[Gate]:
    """It also serves as an HTTP proxy, but passes every request to the emulator, whatever host it names."""
    gate = Gate()

    class Handler(BaseHTTPRequestHandler):
        def relay(self) -> None:
            gate.requests.append(self.path)
            url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
            key = unquote(url.path).removeprefix(f"/{bucket.bucket}").lstrip("/")
            if gate.faults:
                return self.refuse(400, gate.faults.pop(0))
            if not (key or parse_qs(url.query).get("prefix", [""])[0]).startswith(gate.prefix):
                return self.refuse(403, "AccessDenied")
            with closing(HTTPConnection(urlsplit(bucket.endpoint).netloc, timeout=60)) as emulator:
                emulator.request(self.command, f"{url.path}?{url.query}", body, dict(self.headers))
                reply = emulator.getresponse()
                if reply.status == 404 and gate.prefix:  # S3 does not tell such a role what is absent
                    return self.refuse(403, "AccessDenied")
                return self.answer(reply.status, reply.getheaders(), reply.read())

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

        def refuse(self, status: int, code: str) -> None:
            body = f'<?xml version="1.0"?><Error><Code>{code}</Code><Message>No.</Message></Error>'.encode()
            self.answer(status, [("Content-Length", str(len(body))), ("Connection", "close")], body)

        def answer(self, status: int, headers: list[tuple[str, str]], body: bytes) -> None:
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        gate.endpoint = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield gate
        finally:
            server.shutdown()
