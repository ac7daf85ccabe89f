"""The numbers that need all blocks of a group at once."""

import numpy as np

from friedman_ops.errors import OptionError
from friedman_ops.options import Options
from friedman_ops.ranking.block_sums import weighted_scores
from friedman_ops.ranking.blocks import Blocks, cell_of
from friedman_ops.ranking.scores import aligned_scores, quade_scores
from friedman_ops.runtime.interrupts import interruptibly
from friedman_ops.runtime.kernels import Array, kernel, starts
from friedman_ops.stats import summation
from friedman_ops.stats.anova import design_inverse
from friedman_ops.stats.midranks import noise
from friedman_ops.stats.monte_carlo import count_hits, is_raised
from friedman_ops.stats.signed_rank import EXACT_DIFFERENCES, signed_rank

_SCORES = {"quade": quade_scores, "aligned_ranks": aligned_scores}


def whole_group_sums(
    blocks: Blocks, ranked: Blocks, earlier: dict[str, Array], options: Options
) -> dict[str, Array]:
    """Fields of `MetricSums` by name, given those that add up block by block. The test ranks `ranked`."""
    sums: dict[str, Array] = {}
    scores = None
    if options.test in _SCORES:
        scores, sums = _SCORES[options.test](blocks)
    if options.method == "monte_carlo":
        sums |= _resample(ranked, scores, earlier, options)
    if options.posthoc == "wilcoxon":
        sums |= _signed_ranks(blocks, options)
    return sums


def medians(blocks: Blocks, value: Array) -> Array:
    out = np.full(len(blocks.layout.treatment), np.nan)
    slot = blocks.slot
    slot_start = starts(np.bincount(slot, minlength=len(out)))
    cursor, by_slot, first_slot = slot_start[:-1].copy(), np.empty(len(value)), blocks.layout.slot_start

    def find(first: int, stop: int) -> None:
        cells, slots = slice(*blocks.cell_start[[first, stop]]), slice(*first_slot[[first, stop]])
        _medians(
            value[cells], slot[cells], cursor, by_slot, slot_start[slots.start : slots.stop + 1], out[slots]
        )

    blocks.over_groups(find)
    return out


@kernel
def _medians(value: Array, slot: Array, cursor: Array, by_slot: Array, slot_start: Array, out: Array) -> None:
    for cell in range(len(value)):
        by_slot[cursor[slot[cell]]] = value[cell] + 0.0  # -0.0 becomes 0.0
        cursor[slot[cell]] += 1
    for i in range(len(out)):
        own = by_slot[slot_start[i] : slot_start[i + 1]]
        if len(own):
            own.sort()
            out[i] = own[(len(own) - 1) // 2] / 2 + own[len(own) // 2] / 2


def _resample(
    blocks: Blocks, scores: Array | None, earlier: dict[str, Array], options: Options
) -> dict[str, Array]:
    layout, form = blocks.layout, np.empty(0)
    if options.traits.weighted:
        scores, form = weighted_scores(blocks), np.zeros(layout.pair_start[-1])
        for k, groups in layout.by_size(earlier["used"] > 0):
            pairs = layout.pairs(k, groups)
            meetings = (
                summation.total(earlier["weights"][pairs])
                if "weights" in earlier
                else earlier["together"][pairs]
            )
            form[pairs] = design_inverse(meetings)[0]
    return _monte_carlo_hits(blocks, blocks.ranks.astype(float) if scores is None else scores, form, options)


def _signed_ranks(blocks: Blocks, options: Options) -> dict[str, Array]:
    layout, exact_up_to = blocks.layout, EXACT_DIFFERENCES[options.method]
    if options.method == "exact" and (most := int(np.diff(blocks.group_start).max(initial=0))) > exact_up_to:
        raise OptionError(
            f"method='exact' with posthoc='wilcoxon' takes up to {exact_up_to:,} blocks, and a group has "
            f"{most:,}. Use method='auto' or 'monte_carlo'."
        )
    sums, p = np.zeros(layout.pair_start[-1]), np.ones(layout.pair_start[-1])
    slack = blocks.values.full_slack()

    def compare(first: int, stop: int) -> None:
        _signed_rank_pairs(
            blocks.values.level, slack, blocks.ranks, blocks.position, blocks.block_start, blocks.group_start,
            layout.k, layout.pair_start, first, stop, exact_up_to, sums, p,
        )  # fmt: skip

    blocks.over_groups(compare, cost=100)
    return {"signed_ranks": sums, "signed_rank_p": p}


@kernel
def _signed_rank_pairs(
    level: Array,
    slack: Array,
    ranks: Array,
    position: Array,
    block_start: Array,
    group_start: Array,
    treatments: Array,
    pair_start: Array,
    first: int,
    stop: int,
    exact_up_to: int,
    sums: Array,
    p: Array,
) -> None:
    for group in range(first, stop):
        k, base, n = treatments[group], pair_start[group], group_start[group + 1] - group_start[group]
        sizes, errors, positive = np.empty(n), np.empty(n), np.empty(n, np.bool_)
        order, scratch = np.empty(n, np.int64), np.empty(n, np.int64)
        for a in range(k):
            for b in range(a + 1, k):
                count = 0
                for block in range(group_start[group], group_start[group + 1]):
                    i = cell_of(a, k, position, block_start[block], block_start[block + 1])
                    j = cell_of(b, k, position, block_start[block], block_start[block + 1])
                    if i >= 0 and j >= 0 and ranks[i] != ranks[j]:  # a tie in the block is a zero difference
                        sizes[count], positive[count] = abs(level[j] - level[i]), ranks[j] > ranks[i]
                        errors[count] = slack[i] + slack[j] + noise(sizes[count])
                        count += 1
                up, down = base + a * k + b, base + b * k + a
                sums[up], sums[down], p[up], p[down] = signed_rank(
                    sizes[:count], positive, errors, exact_up_to, order, scratch
                )


def _monte_carlo_hits(blocks: Blocks, shuffled: Array, form: Array, options: Options) -> dict[str, Array]:
    """`shuffled` has a score for each of `blocks.position`; `form` is as in `count_hits`, for each group."""
    layout = blocks.layout
    hits = np.zeros((2, len(layout.k)), np.int64)
    trend = -1 if options.trend == "decreasing" else 1
    abandon = np.zeros(1, np.uint8)

    def count(first: int, stop: int) -> None:
        _count_hits(
            shuffled, blocks.position, blocks.block_start, blocks.group_start, form, layout.k,
            layout.pair_start, first, stop, trend, options.resamples, options.seed, abandon, hits,
        )  # fmt: skip

    interruptibly(lambda: blocks.over_groups(count, cost=options.resamples), cancel=lambda: abandon.fill(1))
    return {"hits": hits[0], "page_hits": hits[1]}


@kernel
def _count_hits(
    scores: Array,
    position: Array,
    block_start: Array,
    group_start: Array,
    form: Array,
    k: Array,
    pair_start: Array,
    first: int,
    stop: int,
    trend: int,
    resamples: int,
    seed: int,
    abandon: Array,
    hits: Array,
) -> None:
    for group in range(first, stop):
        if is_raised(abandon):
            return
        start = block_start[group_start[group] : group_start[group + 1] + 1]
        own_form = form[pair_start[group] : pair_start[group + 1]]
        hits[0, group], hits[1, group] = count_hits(
            scores, position, start, own_form, k[group], trend, resamples, seed, abandon
        )
