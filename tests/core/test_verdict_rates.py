"""How often verdicts are wrong, and right, where the truth is known. `pytest -s` prints the rates."""

import numpy as np
import polars as pl
import pytest

import friedman_ops as fo

pytestmark = pytest.mark.simulation

TRIALS, ALPHA, LOOKS = 1000, 0.05, 50

# The control's values, the candidate's for a true gain (higher is better), and the size of gain or margin.
KINDS = {
    "normal": (lambda rng, shape: rng.normal(size=shape), None, 0.3),
    "log-normal": (lambda rng, shape: rng.lognormal(size=shape), None, 0.6),
    "unequal spreads": (
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape, gain: rng.normal(gain, 5, shape),
        1.0,
    ),
    "five-point": (
        lambda rng, shape: rng.binomial(4, 0.6, shape),
        lambda rng, shape, gain: rng.binomial(4, 0.6 + gain / 4, shape),
        0.3,
    ),
    "rare failures": (
        lambda rng, shape: rng.random(shape) > 0.015,
        lambda rng, shape, gain: rng.random(shape) > 0.015 - gain,
        0.015,
    ),
}


def pair(rng, kind, n, sign):
    control, candidate, size = KINDS[kind]
    shape = (TRIALS, n)
    return control(rng, shape), candidate(rng, shape, sign * size) if candidate else control(
        rng, shape
    ) + sign * size


def results(draw, n, looks, **options):
    """The result at each look, as blocks accrue. `draw(n)` gives a column of trials for each treatment."""
    so_far, step = [], n // looks
    for _ in range(looks):
        columns = {f"t{j}": np.ravel(own).astype(float) for j, own in enumerate(draw(step))}
        frame = pl.DataFrame(columns | {"g": np.arange(len(columns["t0"])) // step})
        planned = {"planned_blocks": n} if looks > 1 else {}
        summary = fo.summarize(frame, wide=list(columns), by="g", better="higher", **planned | options)
        so_far = [fo.merge([*so_far, summary])]
        yield so_far[0].evaluate()


def ever(outcomes):
    return np.any(list(outcomes), axis=0).mean(axis=-1)


def rates(kind, n, looks):
    """The share of trials that ever read better, worse and within the margin.

    Each has three entries: for a true loss, for no difference and for a true gain.
    """
    rng, margin = np.random.default_rng([list(KINDS).index(kind), n]), KINDS[kind][2]

    def draw(n):
        return np.concatenate([pair(rng, kind, n, sign) for sign in (-1, 0, 1)], axis=1)

    def read(result):
        verdict, with_margin = (
            result.effects["verdict"],
            result.check("t1", margin=margin).findings["outcome"],
        )
        return np.reshape([verdict == "better", verdict == "worse", with_margin == "pass"], (3, 3, TRIALS))

    return ever(map(read, results(draw, n, looks, control="t0")))


@pytest.mark.parametrize(("n", "looks"), [(10, 1), (30, 1), (200, 1), (2000, 1), (2000, LOOKS)])
@pytest.mark.parametrize("kind", KINDS)
def test_wrong_verdicts_stay_within_alpha_and_right_ones_come(kind, n, looks):
    better, worse, within = rates(kind, n, looks)
    false_better, false_worse, false_pass = better[1], worse[1], within[0]
    finds_gain, finds_loss, clears = better[2], worse[0], within[1]
    print(
        f"\n| {kind} | {n} | {looks} |",
        " | ".join(
            f"{100 * x:.1f}" for x in (false_better, false_worse, false_pass, finds_gain, finds_loss, clears)
        ),
    )
    assert max(false_better, false_worse, false_pass) <= ALPHA
    least = {
        200: 0.55 if kind != "rare failures" else 0,
        2000: 0.95 if kind != "rare failures" else 0.55,
    }.get(n, 0)
    assert min(finds_gain, finds_loss, clears) >= least


@pytest.mark.parametrize(("n", "looks"), [(30, 1), (100, 1), (300, 1), (470, 1), (1000, 1), (2000, LOOKS)])
def test_a_rare_new_failure_does_not_slip_through_its_margin(n, looks):
    rng = np.random.default_rng(n)
    runs = results(
        lambda n: (np.ones((TRIALS, n)), rng.random((TRIALS, n)) > 0.01), n, looks, control="t0", margin=0.01
    )
    rate = ever(result.effects["verdict"] == "no_worse" for result in runs)
    print(f"\nnew failure, n={n}, looks={looks}: {rate:.3f}")
    assert rate <= ALPHA


@pytest.mark.parametrize(("n", "looks"), [(10, 1), (30, 1), (200, 1), (2000, 1), (500, LOOKS)])
@pytest.mark.parametrize("kind", ["normal", "unequal spreads", "five-point", "rare failures"])
def test_a_far_third_treatment_makes_no_false_pair(kind, n, looks):
    rng = np.random.default_rng(n)

    def draw(n):  # with unequal spreads, the third is one that only the wider of the two ever passes
        return *pair(rng, kind, n, 0), rng.normal(6, 0.1, (TRIALS, n))

    def first_pair(**options):
        runs = results(draw, n, looks, effects=False, **options)
        return ever(result.pairs["significant"].gather_every(3) for result in runs)

    default = first_pair()
    print(
        f"\nfar third, {kind}, n={n}, looks={looks}: {default:.3f}",
        looks == 1 and first_pair(posthoc="conover"),
    )
    assert default <= ALPHA


@pytest.mark.parametrize("looks", [1, LOOKS])
def test_default_pairs_keep_their_power_beside_a_far_third(looks):
    rng = np.random.default_rng(0)
    runs = results(
        lambda n: (*pair(rng, "normal", n, 1), rng.normal(6, 0.1, (TRIALS, n))), 1000, looks, effects=False
    )
    assert ever(result.pairs["significant"].gather_every(3) for result in runs) > 0.95


def test_usually_faster_but_sometimes_very_slow_does_not_ship():
    rng = np.random.default_rng(0)

    def draw(n):
        control = rng.normal(-200, 20, (TRIALS, n))
        return control, control + np.where(rng.random((TRIALS, n)) < 0.05, -4000, 5)

    decisions = [
        result.effects["decision"] for result in results(draw, 2000, 20, control="t0", primary="value")
    ]
    ships = ever(decision == "ship" for decision in decisions)
    print(f"\nslow tail ships: {ships:.3f}")
    assert ships <= 0.015  # 0.95 ** 100 = 0.006 of first looks have seen no slow block
    assert (decisions[-1] == "investigate").all()


SKEWED_LOSSES = {  # each has a mean of 1
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(-0.5, 1, shape),
    "log-normal, sigma 1.5": lambda rng, shape: rng.lognormal(-1.125, 1.5, shape),
    "20 in 5% of blocks": lambda rng, shape: 20.0 * (rng.random(shape) < 0.05) + rng.normal(0, 0.1, shape),
}


@pytest.mark.parametrize("kind", SKEWED_LOSSES)
def test_a_skewed_loss_needs_more_blocks(kind):
    rng, found = np.random.default_rng(0), {}
    for n in (10, 30, 100, 300, 1000):
        runs = results(
            lambda n: (np.zeros((TRIALS, n)), -SKEWED_LOSSES[kind](rng, (TRIALS, n))),
            n,
            1,
            control="t0",
            margin=1,
        )
        found[n] = float(ever(result.effects["verdict"].is_in(["no_worse", "better"]) for result in runs))
    print(f"\n| {kind} |", found)
    assert found[1000] <= ALPHA + 0.02 * ("1.5" in kind)
    assert found[30] < 0.3
