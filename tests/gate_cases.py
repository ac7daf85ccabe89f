"""Synthetic data on which a gate that goes by ranks among all treatments gives the wrong answer."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl


@dataclass(frozen=True)
class GateCase:
    """Evaluate `frame` with `arguments`; a check of "candidate" with `require` and `margin` has `outcome`."""

    frame: pl.DataFrame
    require: str
    outcome: str
    verdict: str
    options: dict = field(default_factory=dict)
    margin: float | None = None

    @property
    def arguments(self):
        return {"wide": self.frame.columns, "control": "control", "better": "higher", **self.options}


def repeated(*runs):
    rows = np.array([row for count, row in runs for _ in range(count)], float)
    return pl.DataFrame(rows, schema=["control", "candidate", "other"][: rows.shape[1]], orient="row")


def _latencies(change):
    control = np.random.default_rng(0).normal(200, 20, len(change))
    return pl.DataFrame({"control": control, "candidate": control + change})


_LOWER = {"better": "lower"}
_SLOW_TAIL = _latencies(np.where(np.arange(1000) % 20 == 0, 4000.0, -5.0))
_PROMPTS = repeated((10, (1, 0, 1)), (10, (1, 0, 0)), (70, (1, 1, 0)), (70, (0, 0, 1)), (840, (1, 1, 1)))

GATE_CASES = {
    "loses_most_blocks": GateCase(repeated((600, (3, 2, 1)), (400, (1, 3, 2))), "better", "fail", "mixed"),
    "loses_two_in_three": GateCase(
        repeated((2000, (3, 2, 1)), (1000, (1, 3, 2))), "not_worse", "fail", "worse"
    ),
    "third_arm_flatters": GateCase(
        repeated((58, (1, 2, 0)), (42, (2, 1, 0))), "better", "inconclusive", "inconclusive"
    ),
    "early_total_defeat": GateCase(
        repeated((60, (1, 0))), "not_worse", "fail", "worse", {"planned_blocks": 9338}
    ),
    "omnibus_veto": GateCase(_PROMPTS, "not_worse", "fail", "worse"),
    "slow_tail": GateCase(_SLOW_TAIL, "better", "fail", "mixed", _LOWER),
    "trivially_slower": GateCase(
        _latencies(np.full(1000, 0.001)), "not_worse", "pass", "no_worse", _LOWER, 1.0
    ),
}
