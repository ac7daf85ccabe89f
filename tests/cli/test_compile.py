"""After `friedman-ops compile`, a task has nothing left to compile."""

import subprocess
import sys
from pathlib import Path

# In a process of its own, since other tests compile too. The workload shares no data with the command's.
SCRIPT = """
import gc, sys, warnings
from pathlib import Path
from numba.core.registry import CPUDispatcher
from friedman_ops.cli import main
from tests.compatibility import program

def kernels():
    found = (thing for thing in gc.get_objects() if type(thing) is CPUDispatcher)
    return [kernel for kernel in found if kernel.py_func.__module__.startswith("friedman_ops")]

def compiled():
    return {f"{kernel.__name__}{signature}" for kernel in kernels() for signature in kernel.signatures}

assert main(["compile"]) == 0
before = compiled()
# A kernel that only kernels call is compiled into them.
inner = {name for kernel in kernels() for name in kernel.py_func.__code__.co_names}
never = [kernel.__name__ for kernel in kernels() if not kernel.signatures and kernel.__name__ not in inner]
assert len(kernels()) > 20 and not never, f"never compiled: {never}"

warnings.simplefilter("ignore")
program.calculate(Path(sys.argv[1], "tables"))
assert compiled() == before, f"compiled later: {sorted(compiled() - before)}"
"""
ROOT = Path(__file__).parents[2]


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_every_kernel_is_compiled_for_the_types_that_it_meets(tmp_path):
    done = python(SCRIPT, tmp_path)
    assert done.returncode == 0, done.stderr.splitlines()[-1]


def test_it_refuses_where_nothing_can_be_kept():
    """Permissions cannot show this to root, so Numba's search for a folder is emptied."""
    done = python(
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "from friedman_ops.cli import main; raise SystemExit(main(['compile']))"
    )
    assert done.returncode == 2
    assert "Set NUMBA_CACHE_DIR" in done.stderr
