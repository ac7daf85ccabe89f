"""The recipes' Python runs with the other examples of the manual. This runs the step for CI."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import yaml

RECIPE = Path(__file__).parents[2] / "docs" / "benchmark-figures.md"


def test_the_step_fails_on_a_regression_and_writes_the_summary(tmp_path):
    [step] = yaml.safe_load(re.search(r"```yaml\n(.*?)```", RECIPE.read_text("utf-8"), re.DOTALL)[1])
    released = np.linspace(0.7, 0.9, 30)
    scores = pl.DataFrame({"dataset": range(30), "model_00": released, "model_10": released * 0.95})
    scores.unpivot(index="dataset", variable_name="model", value_name="accuracy").write_csv(
        tmp_path / "scores.csv"
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "GITHUB_STEP_SUMMARY": "summary.md"}
    done = subprocess.run(["bash", "-ec", step["run"]], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 1, done.stderr
    assert b"warning" not in done.stderr.lower()
    summary = (tmp_path / "summary.md").read_text("utf-8")
    assert summary.startswith("### ❌ model_10 fails the check")
    assert "0.8000 → 0.7600" in summary
