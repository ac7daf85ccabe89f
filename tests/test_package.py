"""How the package behaves when it is imported, forked or installed read-only."""

import ast
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import friedman_ops as fo
from friedman_ops.errors import import_extra

RUN = "import friedman_ops as fo; print(fo.friedman_test([[1, 2, 3]] * 20).statistic)"


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_loads_nothing_heavy():
    loaded = python("import sys, friedman_ops; print(*sys.modules)")
    assert not {"polars", "numba", "scipy", "duckdb", "numpy"} & set(loaded)


@pytest.mark.parametrize("package", ["friedman_ops", "friedman_ops.airflow"])
def test_a_type_checker_sees_each_public_name(package):
    module = import_module(package)
    nodes = ast.walk(ast.parse(Path(module.__file__).read_text()))
    imported = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert imported >= set(module.__all__) >= set(module._HOMES)
    assert set(dir(module)) >= set(module.__all__)


def test_a_missing_dependency_is_named_with_a_command_that_needs_no_clone(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(fo.OptionError, match=r"pip install 'psycopg\[binary\]>=[\d.]+'$"):
        import_extra("psycopg", "postgres")


def test_a_fork_after_importing_everything_can_still_evaluate():
    code = f"""
import os, friedman_ops as fo
[getattr(fo, name) for name in fo.__all__]
if os.fork():
    raise SystemExit(os.wait()[1] and 1)
{RUN}
"""
    assert python(code) == ["40.0"]


def test_kernels_compile_where_nothing_can_be_cached():
    """Numba then finds no cache folder. Permissions cannot show this to root, so its search is emptied."""
    assert python(f"from numba.core import caching; caching.CacheImpl._locator_classes = []\n{RUN}") == [
        "40.0"
    ]


def test_the_number_of_threads_changes_no_bit():
    code = """
import hashlib, numpy as np, friedman_ops as fo
from tests.support import GROUPED, long_frame
frame = long_frame(np.random.default_rng(0).normal(size=(7, 9000, 4)))
frame = frame.sample(fraction=0.99, shuffle=True, seed=0)
for table in fo.evaluate(frame, **GROUPED).validated().values():
    print(hashlib.sha256(repr(table.rows()).encode()).hexdigest())
"""
    assert python(code, POLARS_MAX_THREADS="1") == python(code, POLARS_MAX_THREADS="5")
