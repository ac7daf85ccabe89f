"""Synthetic worlds in which ordinary use once shipped the wrong thing, each beside one with a true gain.

`pytest -s` prints the rates. Every group is one run of the experiment.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo

pytestmark = pytest.mark.simulation

RUNS, ALPHA = 1000, 0.05


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rows(first_block=0, **metrics):
    """Each metric lists its treatments' values, shaped (runs, blocks). The first is the control."""
    cubes = {name: np.stack(arms, axis=2).astype(float) for name, arms in metrics.items()}
    run, block, arm = np.indices(next(iter(cubes.values())).shape).reshape(3, -1)
    keys = {"run": run, "block": block + first_block, "arm": arm}
    return pl.DataFrame(keys | {name: cube.ravel() for name, cube in cubes.items()})


def looks(days, **options):
    """The result after each day. `days` yields one day's metrics at a time."""
    so_far = []
    for day, metrics in enumerate(days):
        frame = rows(day * 10**6, **metrics).with_columns(day=date(2026, 1, 1) + timedelta(day))
        roles = {
            "value": list(metrics),
            "treatment": "arm",
            "block": "block",
            "by": "run",
            "time_column": "day",
        }
        defaults = {"control": 0, "primary": "y", "better": "higher"}
        so_far = [fo.merge([*so_far, fo.summarize(frame, **roles, **defaults | options)])]
        yield so_far[0].evaluate()


def rates(name, days, **options):
    """How often the first decision that ends a run is ship, and how often it is stop."""
    ended = np.full(RUNS, "", object)
    for result in looks(days, **options):
        decision = result.decisions.filter(treatment_b="1")["decision"].to_numpy()
        ended = np.where((ended == "") & np.isin(decision, ["ship", "stop"]), decision, ended)
    ship, stop = np.mean(ended == "ship"), np.mean(ended == "stop")
    print(f"\n{name} {options or ''}: ship {ship:.1%}, stop {stop:.1%}")
    return ship, stop


def test_a_third_arm_that_times_out_on_the_hard_queries(rng):
    def world(on_hard):
        hard = rng.random((RUNS, 1000)) < 0.15
        control, candidate, third = rng.normal(size=(3, RUNS, 1000))
        return [{"y": [control, candidate + np.where(hard, on_hard, 0.25), np.where(hard, np.nan, third)]}]

    assert rates("third arm, worse overall", world(-2))[0] <= ALPHA
    assert rates("third arm, a true gain", world(0.25))[0] >= 0.95


def revenue(rng, buyers, price, n=2000):
    """Under the control 10% buy, for 100 on average. `price` scales what the candidate's buyers pay."""
    keenness, basket = rng.random((2, RUNS, n)), rng.lognormal(-0.125, 0.5, (2, RUNS, n)) * 100
    return [{"y": [(keenness[0] < 0.1) * basket[0], (keenness[1] < buyers) * basket[1] * price]}]


@pytest.mark.parametrize("compare", [None, "mean"])
def test_a_discount_that_wins_buyers_and_loses_revenue(rng, compare):
    assert rates("discount, 10% less", revenue(rng, 0.15, 0.6), compare=compare)[0] <= ALPHA
    assert rates("discount, 35% more", revenue(rng, 0.15, 0.9), compare=compare)[0] >= 0.8


@pytest.mark.parametrize("compare", [None, "mean"])
def test_a_price_rise_that_loses_buyers_and_gains_revenue(rng, compare):
    assert rates("price rise, 10% more", revenue(rng, 0.06, 11 / 6), compare=compare)[1] <= ALPHA
    assert rates("price rise, 34% less", revenue(rng, 0.06, 1.1), compare=compare)[1] >= 0.8


def test_skewed_latency_with_a_level_mean(rng):
    def world(faster):
        for _ in range(14):
            yield {
                "y": [
                    rng.lognormal(-0.125, 0.5, (RUNS, 200)),
                    rng.lognormal(-0.32, 0.8, (RUNS, 200)) * faster,
                ]
            }

    options = {"better": "lower", "planned_blocks": 2800}
    assert max(rates("skewed latency, level", world(1), **options)) <= ALPHA
    assert rates("skewed latency, 10% faster", world(0.9), **options)[0] >= 0.9


def test_an_early_win_beside_a_guardrail_that_has_had_no_time(rng):
    def passes(n, harm):
        y, z = rng.normal(size=(2, 2, RUNS, n))
        [result] = looks([{"y": [y[0], y[1] + 1], "z": [z[0], z[1] - harm]}], planned_blocks=3000)
        shipped = (result.decisions["decision"] == "ship").to_numpy()
        for require in ("ship", {"y": "better"}):
            outcomes = result.check(1, require=require).findings["outcome"].to_numpy().reshape(RUNS, 2)
            assert np.array_equal((outcomes == "pass").all(axis=1), shipped)
        print(f"\nguardrail, {n} blocks, harm {harm}: pass {shipped.mean():.1%}")
        return shipped.mean()

    assert passes(100, 0.15) == 0
    assert passes(3000, 0.15) <= ALPHA
    assert passes(3000, 0) >= 0.95


def test_a_novelty_effect(rng):
    def world(lasting):
        for day in range(21):
            control, candidate = rng.normal(size=(2, RUNS, 500)) / np.sqrt(2)
            yield {"y": [control, candidate + 0.3 * 0.5**day + lasting]}

    plan = {"planned_blocks": 7000}
    assert rates("novelty", world(-0.05), **plan)[0] > 0.5  # so the world is a trap
    assert rates("novelty", world(-0.05), **plan, min_duration="14d")[0] <= 0.005
    assert rates("novelty and a lasting gain", world(0.05), **plan, min_duration="14d")[0] >= 0.95


def test_a_speed_suite_of_very_different_scales(rng):
    def world(ratio):
        """The few longest benchmarks get a little faster, whatever the rest do."""
        seconds = np.broadcast_to(np.logspace(-6, 1, 60), (RUNS, 60))
        change = np.where(seconds > 2, 0.98, 1.0)
        change = np.where(
            seconds > 2, change, (ratio**60 / change[0].prod()) ** (1 / np.sum(seconds[0] <= 2))
        )
        noise = rng.lognormal(0, 0.03, (2, RUNS, 60))
        return [{"y": [seconds * noise[0], seconds * change * noise[1]]}]

    options = {"better": "lower", "compare": "geomean"}
    [result] = looks(world(1.05), **options)
    assert result.effects["relative_difference"].mean() == pytest.approx(0.05, abs=0.002)
    assert rates("speed suite, 5% slower", world(1.05), **options) == (0, pytest.approx(1, abs=0.02))
    assert rates("speed suite, 5% slower", world(1.05), better="lower")[0] <= ALPHA
    assert max(rates("speed suite, level", world(1), **options)) <= ALPHA
    assert rates("speed suite, 5% faster", world(0.95), **options)[0] >= 0.95


def test_small_gains_on_data_sets_of_very_different_scales(rng):
    error = 10 ** rng.uniform(-2, 1, (RUNS, 20))
    days = [{"y": [error, error * 0.9 * rng.lognormal(0, 0.05, (RUNS, 20))]}]
    assert rates("10% less error on 20 data sets", days, better="lower")[0] >= 0.5
    assert rates("10% less error on 20 data sets", days, better="lower", compare="geomean")[0] >= 0.99


@pytest.mark.parametrize("compare", ["mean", "geomean", "wins"])
@pytest.mark.parametrize("days", [1, 14])
def test_each_comparison_keeps_its_level_and_has_power(rng, compare, days):
    def world(gain):
        for _ in range(days):
            shape = (RUNS, 700 // days)
            control, candidate = rng.lognormal(size=(2, *shape)).round(1) + 0.1
            yield {"y": [control, candidate * gain, np.where(rng.random(shape) < 0.3, np.nan, 50)]}

    options = {"compare": compare, "planned_blocks": 700 if days > 1 else None}
    assert max(rates("A/A beside a far and gappy arm", world(1), **options)) <= ALPHA
    assert rates("40% more", world(1.4), **options)[0] >= 0.7


def test_an_ordinary_split_by_day_passes_no_ship_gate(rng):
    """Each user stays in one variant, and nothing differs."""
    run, user, day = np.indices((200, 100, 28)).reshape(3, -1)
    spend = rng.normal(size=(200, 100))[run, user] + rng.normal(size=len(run))
    frame = pl.DataFrame({"run": run, "day": day, "arm": user % 2, "y": spend})
    result = fo.evaluate(
        frame,
        value="y",
        treatment="arm",
        block="day",
        by="run",
        aggregate="mean",
        control=0,
        primary="y",
        better="higher",
    )
    assert (result.decisions["decision"] == "ship").mean() > 0.2  # so the world is a trap
    assert "pass" not in result.check(1, require="ship").findings["outcome"]


@pytest.mark.parametrize("n", [30, 200, 1000])
def test_very_skewed_losses_with_a_level_mean_need_many_blocks(rng, n):
    days = [{"y": [np.zeros((RUNS, n)), 1 - rng.lognormal(-1.125, 1.5, (RUNS, n))]}]
    assert rates(f"very skewed losses, {n} blocks", days)[0] <= (0.25 if n <= 200 else ALPHA)


def test_a_candidate_that_times_out_on_a_few_hard_queries(rng):
    """Whatever it would have scored there is unknown, so the gate must not ship it unasked."""

    def passes(control_lacks, candidate_lacks):
        values = rng.normal(size=(2, RUNS, 200)) + np.array([0, 0.4])[:, None, None]
        lacking = rng.random(values.shape) < np.array([control_lacks, candidate_lacks])[:, None, None]
        [result] = looks([{"y": list(np.where(lacking, np.nan, values))}])
        rate = (result.check(1, require="ship").findings["outcome"] == "pass").mean()
        print(
            f"\nthe control lacks {control_lacks:.0%}, the candidate {candidate_lacks:.0%}: pass {rate:.1%}"
        )
        return rate

    assert passes(0, 0.06) <= ALPHA
    assert passes(0.03, 0.03) >= 0.93


def test_a_tolerance_that_hides_a_guardrails_loss(rng):
    def world(loss):
        y, z = rng.normal(size=(2, 2, RUNS, 500))
        return [{"y": [y[0], y[1] + 3], "z": [z[0], z[0] + z[1] - loss]}]

    options = {"tie_tolerance": 1, "margin": {"z": 0.25}}
    assert rates("a loss at the margin", world(0.25), **options)[0] <= ALPHA
    assert rates("no loss", world(0), **options)[0] >= 0.95
