"""The share of blocks that b wins against a, where a tie counts half."""

import numpy as np
from scipy import special

from friedman_ops.runtime.kernels import Array, kernel
from friedman_ops.runtime.threads import each, shares


def win_rates(wins: Array, losses: Array, blocks: Array, alpha: float) -> tuple[Array, Array, Array]:
    """The rate with Tango's (1998) score interval, which is Wilson's (1927) where nothing ties."""
    n = np.where(blocks > 0, blocks, np.nan)
    rate = (wins - losses + n) / (2 * n)
    z = -float(special.ndtri(alpha / 2))
    width = z**2 / n
    centre = rate + width / 2
    reach = np.sqrt(width * (rate * (1 - rate) + width / 4))
    low, high = (
        np.clip((centre - reach) / (1 + width), 0.0, rate),
        np.clip((centre + reach) / (1 + width), rate, 1.0),
    )
    if (tied := wins + losses < n).any():
        won, lost, size = (
            np.broadcast_to(count, tied.shape)[tied].astype(float) for count in (wins, losses, n)
        )
        lows, highs = low[tied], high[tied]
        each(lambda i: _narrow(won[i], lost[i], size[i], lows[i], highs[i], z), shares(len(lows), cost=50))
        low[tied], high[tied] = lows, highs
    return rate, low, high


@kernel
def _narrow(wins: Array, losses: Array, n: Array, low: Array, high: Array, z: float) -> None:
    """Ties only take variance away, so Wilson's limits bracket Tango's."""
    for i in range(len(n)):
        low[i] = (1 + _lower_limit(wins[i], losses[i], n[i], 2 * low[i] - 1, z)) / 2
        high[i] = (1 - _lower_limit(losses[i], wins[i], n[i], 1 - 2 * high[i], z)) / 2


@kernel
def _lower_limit(wins: float, losses: float, n: float, outer: float, z: float) -> float:
    """The lead (share won less share lost) at which the score is z, by the Illinois method."""
    old, old_excess = (wins - losses) / n, -z
    new, new_excess = outer, _score(wins, losses, n, outer) - z
    for _ in range(100):
        if abs(new_excess) < 1e-11 or new == old:
            break
        lead = new - new_excess * (new - old) / (new_excess - old_excess)
        excess = _score(wins, losses, n, lead) - z
        if excess * new_excess < 0:
            old, old_excess = new, new_excess
        else:
            old_excess /= 2
        new, new_excess = lead, excess
    return new


@kernel
def _score(wins: float, losses: float, n: float, lead: float) -> float:
    linear = (2 * n - wins + losses) * lead - wins - losses
    loss_rate = (np.sqrt(max(linear**2 + 8 * n * losses * lead * (1 - lead), 0.0)) - linear) / (4 * n)
    return float((wins - losses - n * lead) / np.sqrt(n * max(2 * loss_rate + lead * (1 - lead), 1e-300)))
