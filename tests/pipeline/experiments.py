"""Three synthetic experiments with different settings, and a fourth group that has none."""

from datetime import date, timedelta

import numpy as np
import polars as pl

ROLES = {
    "value": ["ms", "stars"],
    "treatment": "arm",
    "block": ["day", "user"],
    "by": "exp",
    "time_column": "day",
    "better": {"ms": "lower", "stars": "higher"},
}
ARMS = {"a": ["old", "new"], "b": ["off", "on", "half"], "c": ["x", "y", "z"], "unlisted": ["p", "q"]}
SETTINGS = [
    {"exp": "b", "control": "off", "start": "2026-01-03", "primary": "ms", "margin": {"stars": "5%"}},
    {"exp": "a", "control": "old", "metrics": ["ms"], "planned_blocks": 200, "end": "2026-01-04"},
    {"exp": "c", "treatments": ["z", "x"]},
]


def day(number):
    return date(2026, 1, 1) + timedelta(number - 1)


def _rows(days=4, users=12):
    rng, frames = np.random.default_rng(0), []
    for name, arms in ARMS.items():
        when, user, arm = np.indices((days, users, len(arms))).reshape(3, -1)
        columns = {
            "exp": name,
            "day": pl.Series([day(number + 1) for number in range(days)]).gather(when),
            "user": user,
            "arm": pl.Series(arms).gather(arm),
            "country": pl.Series(["de", "fr", None]).gather(user % 3),
            "tier": 9 + user % 2,
            "ms": (rng.normal(100, 5, len(arm)) - 4 * arm).round(1),
            "stars": rng.integers(1, 6, len(arm)),
        }
        frames.append(pl.DataFrame(columns).filter(pl.Series(rng.random(len(arm)) > 0.02)))
    return pl.concat(frames).sample(fraction=1, shuffle=True, seed=0)


ROWS = _rows()


def edited(name, **fields):
    return [entry | fields if entry["exp"] == name else entry for entry in SETTINGS]
