"""Small results whose meaning is plain from their data, and ways to read what is shown of them."""

import html
import re

import numpy as np
import polars as pl

import friedman_ops as fo
from friedman_ops.report import selection
from tests.support import GROUPED, LONG, long_frame

NAN = float("nan")
STAIRS = [[1, 2, 3]] * 28 + [[3, 2, 1]] * 2  # t2 above t1 above t0
CLOSE_AT_THE_TOP = [[1, 2, 3]] * 16 + [[1, 3, 2]] * 14  # t2 leads t1 by a hair
LEVEL = [[1, 2, 3], [2, 3, 1], [3, 1, 2]] * 5
OUTCOMES = {"same": (0, 0), "faster": (-6, 0), "slower": (6, 0)}
DECIDING = {
    **GROUPED,
    "value": ["time", "score"],
    "better": {"time": "lower", "score": "higher"},
    "control": "old",
    "primary": "time",
    "margin": {"score": 0.1},
}
HOSTILE = [
    "<script>window.ran=1</script>",
    '"><img src=x onerror=ran=1>',
    "$\\frac{$x^$ {{7*7}}",
    "\x00\x1b東京",
]


def evaluate(blocks, **options):
    return fo.evaluate(long_frame(blocks), **LONG, **options)


def finding(blocks, **options):
    return selection.gather(evaluate(blocks, **options), [0])[0]


def groups(named, **options):
    """One group for each name, with the given blocks."""
    frames = [long_frame(blocks).with_columns(g=pl.lit(name, pl.String)) for name, blocks in named.items()]
    return fo.evaluate(pl.concat(frames), **GROUPED, **options)


def hostile_result(**options):
    """Markup in the keys, the treatments, the column names and the warnings."""
    values = np.random.default_rng(0).normal(size=(4, 60, 4)) + np.arange(4)
    values[:, :30, 0] = NAN
    frame = long_frame(values).with_columns(
        pl.col("g").replace_strict(range(4), HOSTILE),
        pl.col("arm").replace_strict(["t0", "t1", "t2", "t3"], HOSTILE),
    )
    frame = frame.rename({"g": HOSTILE[0], "y": HOSTILE[1]})
    return fo.evaluate(frame, value=HOSTILE[1], treatment="arm", block="unit", by=HOSTILE[0], **options)


def trial(experiments, n=200):
    """For each experiment, how much its candidate "new" adds to the time and to the score of "old".

    The noise sums to zero, so the mean differences are exactly these. The means of "old" are 100 and 4.
    """
    noise, frames = np.linspace(-1, 1, n), []
    for name, (time, score) in experiments.items():
        for arm, is_new in (("old", 0), ("new", 1)):
            values = {
                "time": 100 + 10 * noise[::-1] + is_new * (time + 8 * noise),
                "score": 4 + is_new * (score + 0.4 * noise),
            }
            frames.append(pl.DataFrame({"g": name, "unit": range(n), "arm": arm, **values}))
    return pl.concat(frames).with_columns(day=pl.date(2026, 1, 1 + pl.col("unit") % 4))


def decide(frame, **options):
    return fo.evaluate(frame, **(DECIDING | options))


def flat(shown):
    return " ".join(str(shown).split())


def words_of(path):
    """The text of a page, with single spaces, and with quotes for the frame around a variant's name."""
    body = path.read_text("utf-8").partition("<body>")[2].rpartition("<script>")[0]
    body = re.sub(r'<span class="name">([^<]*)</span>', r'"\1"', body)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
