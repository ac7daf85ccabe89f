"""Always-valid p-values, and planning."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import friedman_ops as fo
from tests.support import LONG, long_frame


def wide_frame(cube):
    groups, n, k = cube.shape
    frame = pl.DataFrame(cube.reshape(-1, k), [f"t{j}" for j in range(k)], orient="row")
    return frame.with_columns(g=np.repeat(np.arange(groups), n)), frame.columns


def test_follows_the_formula():
    x = (np.random.default_rng(0).normal(size=(200, 3)) + np.array([0, 0.3, 0.5])).round()
    ranks = stats.rankdata(x, axis=1)
    rho = (
        300
        * 3
        * 4
        / 6
        / optimize.brentq(lambda x: x - np.log1p(x) - 2 * np.log(1 / 0.01), 1, 100, xtol=1e-14)
    )
    z = np.array([ranks[:, b] - ranks[:, a] for a, b in ((0, 1), (0, 2), (1, 2))])
    s, v = z.sum(axis=1), (z**2).sum(axis=1)
    e = np.sqrt(rho / (rho + v)) * np.exp(s**2 / (2 * (rho + v)))
    result = fo.friedman_test(x, planned_blocks=300, alpha=0.01)
    assert result.p_value == result.p_sequential == pytest.approx(1 / e.mean())
    assert result.p_value > result.p_chi2
    assert (result.p_method, set(result.pairs["method"])) == ("sequential", {"sequential"})
    signs = np.sign(z)
    s, v = signs.sum(axis=1), np.abs(signs).sum(axis=1)
    scales = np.maximum(rho / 2 / np.array([[1], [10], [100], [1000]]), 1)
    e = np.array([3, 1, 1, 1]) / 6 @ (np.sqrt(scales / (scales + v)) * np.exp(s**2 / (2 * (scales + v))))
    assert result.pairs["p_value"].to_list() == pytest.approx(np.minimum(1, 1 / e))
    assert result.effects["p_value"].equals(result.pairs["p_value"])
    for alternative, expected in (("greater", np.minimum(1, 1 / e[:2])), ("less", [1, 1])):
        pairs = fo.friedman_test(x, planned_blocks=300, alpha=0.01, control=0, alternative=alternative).pairs
        assert pairs["p_value"].to_list() == pytest.approx(expected)


def test_a_few_losses_show_among_many_ties():
    effects = fo.friedman_test([[1, 0]] * 60 + [[1, 1]] * 4940, planned_blocks=5000).effects
    assert effects["p_value"].item() == pytest.approx(6e-12, rel=0.1)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("k", [2, 3, 8])
@pytest.mark.simulation
def test_a_hundred_looks(k, tied):
    rng, trials = np.random.default_rng([k, tied]), 1000
    ever_valid, ever_naive, so_far = np.zeros(trials, bool), np.zeros(trials, bool), []
    for _ in range(100):
        frame, names = wide_frame(
            rng.random((trials, 10, k)) < 0.2 if tied else rng.normal(size=(trials, 10, k))
        )
        so_far = [
            fo.merge([*so_far, fo.summarize(frame, wide=names, by="g", planned_blocks=1000, posthoc=None)])
        ]
        tests = so_far[0].evaluate().tests
        ever_valid |= tests["significant"].to_numpy()
        ever_naive |= tests["p_chi2"].to_numpy() <= 0.05
    print(f"k={k} tied={tied}: always-valid {ever_valid.mean():.3f}, naive {ever_naive.mean():.3f}")
    assert 0 < ever_valid.mean() <= 0.05
    assert ever_naive.mean() > 0.3


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize(
    ("k", "win_rate", "power"),
    [(2, 0.6, 0.8), (2, 0.8, 0.8), (3, 0.58, 0.8), (3, 0.8, 0.9), (5, 0.7, 0.5), (8, 0.65, 0.8)],
)
@pytest.mark.simulation
def test_blocks_needed_gives_the_power(k, win_rate, power, sequential):
    n = fo.blocks_needed(k=k, win_rate=win_rate, power=power, sequential=sequential)
    cube = np.random.default_rng(99).normal(size=(3000, n, k))
    cube[:, :, -1] += np.sqrt(2) * stats.norm.ppf(win_rate)
    frame, names = wide_frame(cube)
    result = fo.evaluate(frame, wide=names, by="g", posthoc=None, planned_blocks=n if sequential else None)
    assert result.tests["significant"].mean() == pytest.approx(power, abs=0.05)


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize(
    ("k", "cuts", "shift"),
    [(2, [1.3], 0.4), (3, [1.3], 0.4), (5, [0], 0.4), (2, [-1, 0, 1, 2], 0.3), (4, [-1, 0, 1, 2], 0.3)],
)
@pytest.mark.simulation
def test_blocks_needed_allows_for_ties(k, cuts, shift, sequential):
    """The cuts make yes-or-no or five-point values of normal ones."""
    edges = np.r_[-np.inf, cuts, np.inf]
    other, leader = np.diff(stats.norm.cdf(edges)), np.diff(stats.norm.cdf(edges - shift))
    ties = leader @ other
    win_rate = leader @ (np.cumsum(other) - other / 2)
    n = fo.blocks_needed(k=k, win_rate=win_rate, tie_rate=ties, sequential=sequential)
    cube = np.random.default_rng(5).normal(size=(1500, n, k))
    cube[:, :, -1] += shift
    frame, names = wide_frame(np.searchsorted(cuts, cube))
    result = fo.evaluate(frame, wide=names, by="g", posthoc=None, planned_blocks=n if sequential else None)
    print(k, cuts, sequential, n, result.tests["significant"].mean())
    assert result.tests["significant"].mean() == pytest.approx(0.8, abs=0.05)


PILOTS = {
    "normal": (lambda rng, shape, gain: rng.normal(size=shape) + gain, 0.3),
    "log-normal": (lambda rng, shape, gain: rng.lognormal(0, 0.5, shape) + gain, 0.15),
    "five-point": (lambda rng, shape, gain: rng.binomial(4, 0.6 + gain / 4, shape), 0.3),
    "yes or no": (lambda rng, shape, gain: rng.random(shape) < 0.1 + gain, 0.04),
}


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("goal", ["difference", "margin"])
@pytest.mark.parametrize("kind", PILOTS)
@pytest.mark.simulation
def test_a_pilot_gives_the_power(kind, goal, sequential):
    (draw, size), rng = PILOTS[kind], np.random.default_rng(6)

    def run(trials, n, gain, **options):
        cube = np.stack([draw(rng, (trials, n), own) for own in (0, gain, 0)], axis=2).astype(float)
        frame, names = wide_frame(cube)
        return fo.evaluate(frame, wide=names, by="g", control="t0", better="higher", **options)

    gain = size if goal == "difference" else 0
    pilots = run(25, 400, gain)
    plans = [
        pilots.blocks_needed(**{goal: size}, sequential=sequential, candidate="t1", groups={"g": g})
        for g in range(25)
    ]
    n = int(np.median(plans))
    effects = run(1000, n, gain, planned_blocks=n if sequential else None).effects.filter(treatment_b="t1")
    power = (effects["difference_low"] > gain - size).mean()
    print(kind, goal, sequential, n, power)
    assert power == pytest.approx(0.8, abs=0.05)


def test_a_pilot_plans_for_its_most_demanding_metric():
    rng = np.random.default_rng(0)
    frame = long_frame(rng.normal(100, 10, (500, 2))).with_columns(z=pl.col("y") * 2, flat=5.0)
    pilot = fo.evaluate(frame, **LONG | {"value": ["y", "z", "flat"]}, control="t0")
    alone = pilot.blocks_needed(margin={"y": 2})
    assert pilot.blocks_needed(margin=2, metrics=["y", "z"]) == pytest.approx(4 * alone, rel=0.06)
    assert pilot.blocks_needed(margin="2%", metrics="z") == pytest.approx(alone, rel=0.03)
    with pytest.raises(fo.DataError, match="no interval for 'flat'"):
        pilot.blocks_needed(margin=2)
    with pytest.raises(fo.OptionError, match="either difference"):
        pilot.blocks_needed()


@pytest.mark.parametrize(
    "arguments",
    [
        {"tie_rate": 1},
        {"tie_rate": 0.9},
        {"win_rate": 0.5},
        {"win_rate": 1},
        {"k": 1},
        {"power": 0.01},
        {"k": 500},
    ],
)
def test_blocks_needed_refuses(arguments):
    with pytest.raises(fo.OptionError, match=next(iter(arguments))):
        fo.blocks_needed(**{"k": 3, "win_rate": 0.6} | arguments)
