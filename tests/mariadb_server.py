"""A real MariaDB server on a temporary folder and a free loopback port."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import pytest

from tests import emulators
from tests.postgres_server import PASSWORD, USER, free_port, unavailable


@dataclass(frozen=True)
class MariaDB:
    port: int
    host: str = "127.0.0.1"
    user: str = USER
    password: str = PASSWORD
    database: str = "trial"

    def connect(self, driver: str = "pymysql") -> Any:
        return pytest.importorskip(driver).connect(**vars(self))

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        with self.connect() as connection, connection.cursor() as cursor:
            cursor.execute(statement)
            connection.commit()
            return list(cursor.fetchall())


@pytest.fixture(scope="session")
def mariadb(tmp_path_factory: pytest.TempPathFactory) -> Iterator[MariaDB]:
    program = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None or find_spec("pymysql") is None:
        unavailable("MariaDB is not installed. Run: apt-get install mariadb-server; pip install pymysql")
    folder, server = tmp_path_factory.mktemp("mariadb"), MariaDB(free_port())
    settings = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=4M"]
    settings += ["--max-statement-time=90"]  # a query that a test fails to cancel must not run for hours
    settings += ["--user=root"] if os.geteuid() == 0 else []
    subprocess.run(
        ["mariadb-install-db", *settings, "--skip-test-db"], check=True, capture_output=True, timeout=300
    )
    (folder / "start.sql").write_text(
        f"CREATE DATABASE {server.database};\n"
        f"GRANT ALL ON {server.database}.* TO '{USER}'@'%' IDENTIFIED BY '{PASSWORD}';\n"
    )
    network = ["--bind-address=127.0.0.1", f"--port={server.port}", "--socket=socket", "--skip-name-resolve"]
    with emulators.serving(
        [program, *settings, *network, f"--init-file={folder}/start.sql"], server.port, folder, {}
    ):
        server.sql("SELECT 1")  # the port opens before the server answers
        yield server
