"""One real cluster of two executors on loopback, reached as a classic session and through Spark Connect."""

import os
import secrets
import socket
import sys
from itertools import count
from pathlib import Path

import pyspark
import pytest
from pyspark.sql import SparkSession
from pyspark.sql.connect.session import SparkSession as ConnectSession

LOOPBACK = "127.0.0.1"
UI_LOCK = "org.apache.spark.ui.JWSFilter"


@pytest.fixture(scope="session")
def connect_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def classic(connect_port, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("spark")
    # A local cluster keeps its executors' files under SPARK_HOME, so give it one that may be written to.
    home = scratch / "home"
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).parent / name)
    environment = {
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_LOCAL_IP": LOOPBACK,
        "SPARK_LOCAL_HOSTNAME": LOOPBACK,
        "PYSPARK_PYTHON": sys.executable,
        "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",  # short runs on few cores
    }
    settings = {
        "spark.master": "local-cluster[2,1,1024]",
        "spark.driver.host": LOOPBACK,
        "spark.driver.bindAddress": LOOPBACK,
        "spark.ui.enabled": "false",
        # The master and the workers have status pages that cannot be switched off. This locks them.
        "spark.ui.filters": UI_LOCK,
        f"spark.{UI_LOCK}.param.secretKey": secrets.token_urlsafe(48),
        "spark.ui.showConsoleProgress": "false",
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": connect_port,
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.scheduler.maxRegisteredResourcesWaitingTime": "120s",
        "spark.local.dir": scratch,
        "spark.sql.warehouse.dir": scratch / "warehouse",
        "spark.sql.session.timeZone": "Asia/Kolkata",
        "spark.sql.shuffle.partitions": 3,
        "spark.sql.adaptive.coalescePartitions.enabled": "false",  # or such small data would never be split
        "spark.executorEnv.PYTHONPATH": os.pathsep.join(sys.path),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        patch.delenv("POLARS_MAX_THREADS", raising=False)
        session = SparkSession.builder.config(map=settings).getOrCreate()
        java = pyspark.SparkContext._gateway.proc
        yield session
        session.stop()
        java.stdin.close()  # its signal to exit
        java.wait(60)


@pytest.fixture(scope="session")
def connect_url(classic, connect_port):
    return f"sc://{LOOPBACK}:{connect_port}"


@pytest.fixture(scope="session")
def connect(connect_url):
    session = ConnectSession.builder.remote(connect_url).create()
    yield session
    session.stop()


@pytest.fixture(params=["classic", "connect"])
def spark(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def spread(tmp_path):
    """Turns a Polars frame into a Spark DataFrame whose blocks are scattered over two files."""
    folders = (tmp_path / str(number) for number in count())

    def read(session, frame):
        (folder := next(folders)).mkdir()
        for file in range(2):
            frame.gather_every(2, file).write_parquet(folder / f"{file}.parquet")
        return session.read.parquet(str(folder))

    return read
