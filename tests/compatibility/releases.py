"""Each released commit, unpacked from the clone's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASES = dict(line.split() for line in (HERE / "releases.txt").read_text().splitlines() if line[0] != "#")


class Tree(NamedTuple):
    """A folder that holds one version of `friedman_ops`. All versions share the installed dependencies."""

    folder: Path
    version: str = ""

    def run(self, script, *arguments):
        with tempfile.TemporaryDirectory() as home:
            done = subprocess.run(
                [sys.executable, HERE / script, *arguments],
                env=os.environ | {"PYTHONPATH": str(self.folder), "AIRFLOW_HOME": home},
                capture_output=True,
                text=True,
                timeout=900,
            )
        assert done.returncode == 0, done.stderr
        return done.stdout


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    commit = RELEASES[request.param]
    packed = subprocess.run(["git", "archive", commit, "friedman_ops"], cwd=ROOT, capture_output=True)
    assert packed.returncode == 0, f"This clone lacks commit {commit}. Run: git fetch --unshallow"
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return Tree(folder, request.param)
