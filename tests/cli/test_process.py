"""What only a real process shows: imports, pipes, signals, encodings and terminals."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import polars as pl
import pytest

from tests.support import long_frame

COLUMNS = ["--value", "y", "--treatment", "arm", "--block", "unit", "--by", "g"]
MAIN = "import sys; from friedman_ops.cli import program; sys.exit(program())"
LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "


def command(*arguments, before=""):
    return [sys.executable, "-c", before + MAIN, *map(str, arguments)]


def modules_loaded(*arguments):
    done = subprocess.run(
        command(*arguments, before=LIST_MODULES), capture_output=True, text=True, check=True
    )
    return set(done.stderr.splitlines()[-1].split())


def test_help_loads_no_large_library():
    loaded = modules_loaded("run", "--help")
    assert "argparse" in loaded
    assert not loaded & {"polars", "numpy", "pyarrow", "rich"}


def test_a_plain_run_loads_only_what_it_needs(lake):
    loaded = modules_loaded("run", lake, *COLUMNS)
    assert "polars" in loaded
    assert not loaded & {"matplotlib", "jinja2", "duckdb", "pandas", "scipy.stats", "airflow"}


@pytest.mark.parametrize("form", ["text", "csv", "json"])
def test_a_closed_pipe_is_quiet(tmp_path, form):
    long_frame([[1, 2]] * 8).write_parquet(tmp_path / "a.parquet")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        command("run", tmp_path, *COLUMNS, "--format", form), stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_a_signal_ends_endless_work_and_nothing_is_stored(lake, tmp_path, number):
    flags = ["--method", "monte_carlo", "--resamples", 10**12, "--to", f"parquet+{tmp_path}/w"]
    # A shell's background job inherits an ignored SIGINT.
    attend = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    attend += "import logging; logging.basicConfig(); "  # shows all progress, even of a small input
    arguments = command(
        "run", lake, *COLUMNS, *flags, "--evaluation", "e", "--as-of", "2026-01-01", before=attend
    )
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stderr.readline()  # progress: the work has begun
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(number)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (128 + number, "")
    assert "Traceback" not in err
    assert list(tmp_path.iterdir()) == []


def test_a_terminal_that_cannot_show_a_label(tmp_path):
    long_frame([[1, 2]] * 8).with_columns(g=pl.lit("東京")).write_parquet(tmp_path / "a.parquet")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        command("run", tmp_path, *COLUMNS), capture_output=True, env=environment, check=True
    )
    assert rb"\u6771\u4eac" in done.stdout


def test_progress_is_a_bar_on_a_terminal(lake):
    screen, terminal = pytest.importorskip("pty").openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command("run", lake, *COLUMNS, "--format", "json"),
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment,
    ) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # how Linux reports that the other end has closed
            while more := os.read(screen, 4096):
                drawn += more
        assert len(json.load(process.stdout)) == 12
    os.close(screen)
    assert "━" in drawn.decode()
    assert "Ranked " in drawn.decode()
