"""What `make demo` runs."""

import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from tests.airflow_provider.home import ROOT


def _demo(folder):
    return subprocess.run(
        [sys.executable, ROOT / "scripts" / "demo.py"], cwd=folder, capture_output=True, text=True
    )


@pytest.mark.slow
def test_the_demo_runs_twice_and_reports_a_failed_dag(tmp_path):
    for _ in range(2):
        done = _demo(tmp_path)
        assert done.returncode == 0, done.stderr
        assert "search_cache" in done.stdout
        assert 'Ship "variant_a"' in done.stdout
        assert Path(done.stdout.splitlines()[-1].removeprefix("Report: ")).is_file()
        with duckdb.connect(tmp_path / "demo" / "results.duckdb") as database:
            assert database.sql("SELECT count(*) FROM friedman_tests").fetchall() == [(3 * 12,)]
    (tmp_path / "demo" / "visits" / "day=2026-01-01" / "empty.parquet").touch()
    failed = _demo(tmp_path)
    assert failed.returncode == 1
    assert "empty.parquet" in failed.stderr
    assert "Report:" not in failed.stdout
