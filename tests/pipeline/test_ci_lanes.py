"""`.ci/lanes`, with stand-ins for the commands of CI."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

LANES = Path(__file__).parents[2] / ".ci" / "lanes"
# Like pytest with a Postgres fixture: its server is in another session, and it tidies up when interrupted.
SERVING = """
import pathlib, signal, subprocess, sys, time
if "deaf" in sys.argv:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
server = subprocess.Popen(["sleep", "100"], start_new_session=True)
try:
    pathlib.Path("pid").write_text(str(server.pid))
    pathlib.Path("ready").touch()
    time.sleep(100)
finally:
    pathlib.Path("tidied").touch()
"""
SERVE = shlex.join([sys.executable, "-c", "import serving"])
FAIL = "sh -c 'until [ -e ready ]; do sleep 0.05; done; echo the reason; exit 3'"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="CI runs on Linux")


@pytest.fixture
def start(tmp_path):
    (tmp_path / "serving.py").write_text(SERVING)

    def lanes(*commands, patience=20):
        environment = os.environ | {"LANES_PATIENCE_SECONDS": str(patience)}
        return subprocess.Popen(
            [sys.executable, LANES, *commands],
            cwd=tmp_path,
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )

    return lanes


def finish(process):
    return process.communicate(timeout=40)[0].splitlines(), process.returncode


def server_runs(folder):
    return Path("/proc", (folder / "pid").read_text()).exists()


def test_lanes_run_side_by_side_and_each_in_order(start):
    waiting = "sh -c 'until [ -e ready ]; do sleep 0.05; done; echo second'"
    lines, code = finish(start(waiting, "echo third", "--", "echo first", "touch ready"))
    assert code == 0
    assert [line for line in lines if not line.startswith("==")] == ["first", "second", "third"]


@pytest.mark.parametrize(("first", "second"), [(SERVE, FAIL), (FAIL, SERVE)], ids=["second", "first"])
def test_a_failure_in_either_lane_stops_the_other_and_is_shown_last(start, tmp_path, first, second):
    lines, code = finish(start(first, "touch later", "--", second, "touch later"))
    assert code == 1
    assert "the reason" in lines
    assert lines[-1].startswith(f"== {FAIL} FAILED")
    assert (tmp_path / "tidied").exists()
    assert not (tmp_path / "later").exists()
    assert not server_runs(tmp_path)


def test_a_command_that_ignores_the_interruption_is_killed(start, tmp_path):
    assert finish(start(f"{SERVE} deaf", "--", FAIL, patience=0.3))[1] == 1
    assert not server_runs(tmp_path)


def test_stopping_ci_stops_its_commands(start, tmp_path):
    process = start(SERVE)
    while process.poll() is None and not (tmp_path / "ready").exists():
        time.sleep(0.05)
    process.terminate()
    assert finish(process)[1] == 143
    assert (tmp_path / "tidied").exists()
    assert not server_runs(tmp_path)
