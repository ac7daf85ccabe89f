"""How long to run."""

from friedman_ops.errors import OptionError
from friedman_ops.options import checks
from friedman_ops.stats import power as simulation

_SAWTOOTH, _SMOOTH_FROM = 8, 200


def blocks_needed(
    *,
    k: int,
    win_rate: float,
    power: float = 0.8,
    alpha: float = 0.05,
    sequential: bool = False,
    tie_rate: float = 0.0,
) -> int:
    """Say how many complete blocks the test needs to detect one treatment that beats each of the others.

    To plan for a difference in the metric's units or for a margin, use `result.blocks_needed` on a pilot.

    Args:
        k: The number of treatments.
        win_rate: The share of blocks in which the leader beats another treatment. A tie counts half, as in
            the `win_rate` column of `pairs`.
        power: The chance of a significant result.
        alpha: The significance level.
        sequential: Plan for daily looks. The answer is then the value to give `planned_blocks`.
        tie_rate: The share of blocks in which two treatments tie.

    Returns:
        The number of blocks.

    Example:
        >>> 190 < blocks_needed(k=2, win_rate=0.6) < 220
        True
    """
    k = checks.whole_number("k", k, 2)
    win_rate, power = checks.probability("win_rate", win_rate), checks.probability("power", power)
    alpha = checks.probability("alpha", alpha)
    checks.flag("sequential", sequential)
    if not 0 <= (tie_rate := checks.number("tie_rate", tie_rate)) < 1:
        raise OptionError(f"tie_rate={tie_rate!r} must be at least 0 and below 1.")
    if abs(win_rate - 0.5) > (1 - tie_rate) / 2 + 1e-12:
        raise OptionError(
            f"win_rate={win_rate} cannot occur with tie_rate={tie_rate}. A tie counts as half a win, so the "
            f"win rate lies between {tie_rate / 2:g} and {1 - tie_rate / 2:g}."
        )
    if k > simulation.MOST_TREATMENTS:
        raise OptionError(
            f"k={k} is past the {simulation.MOST_TREATMENTS} treatments that can be planned for."
        )
    if power <= alpha:
        raise OptionError(
            f"power={power} must be above alpha={alpha}, which is the power with no effect at all."
        )

    def enough(n: int) -> bool:
        return (
            simulation.power(k, n, max(win_rate, 1 - win_rate), tie_rate, alpha, always_valid=sequential)
            >= power
        )

    too_few, plenty = 1, 2
    while not enough(plenty):
        too_few, plenty = plenty, 2 * plenty
        if plenty > simulation.MOST_BLOCKS or win_rate == 0.5:
            raise OptionError(f"win_rate={win_rate} is too close to 0.5, which is no effect, to be detected.")
    while plenty - too_few > 1:
        middle = (too_few + plenty) // 2
        too_few, plenty = (too_few, middle) if enough(middle) else (middle, plenty)
    # In a small design power rises and falls with n, so a slightly smaller n may do as well.
    smaller = range(max(2, plenty - _SAWTOOTH), plenty - 1) if plenty < _SMOOTH_FROM else ()
    return next(filter(enough, smaller), plenty)
