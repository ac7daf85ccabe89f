"""How far an experiment has come, and how long it has to go."""

from datetime import timedelta
from math import ceil

from friedman_ops.judging import doubts, ending
from friedman_ops.options import checks
from friedman_ops.report import text
from friedman_ops.report.effects import Effect
from friedman_ops.report.groups import Candidate, Group
from friedman_ops.tables.info import RunInfo

_DAY = timedelta(days=1)
_WEEK = timedelta(days=7, hours=12)  # traffic has a weekly rhythm, and a run may be some hours late
_UNDECIDED = ("continue", "inconclusive", "no_worse")


def so_far(experiment: Group) -> str:
    planned, blocks, noun = experiment.options.planned_blocks, experiment.blocks, experiment.block
    clusters = experiment.measure.in_clusters if experiment.measure else ""
    if planned is None:
        return text.count(blocks, noun) + clusters
    if blocks > planned:
        return f"{text.count(blocks, noun)}{clusters}, past the {planned:,} planned"
    return f"{blocks:,} of {text.count(planned, f'planned {noun}')}{clusters}"


def newest_data(experiment: Group) -> str:
    newest = experiment.entry.newest_data
    if newest is None:
        return ""
    return f"newest data{'' if experiment.has_own_entry else ' in the run'} {text.moment(newest)}"


def time_left(experiment: Group, candidate: Candidate, info: RunInfo) -> str:
    """Such as '~4 days left'. Empty for a candidate that is decided, or if nothing tells."""
    entry, now, effect = experiment.entry, ending.reached(info), candidate.smallest
    if candidate.state not in _UNDECIDED or now is None:
        return ""
    if closes := ending.moment(entry.closes):
        return f"ends in {text.count(ceil((closes - now) / _DAY), 'day')}" if closes > now else ""
    start = ending.moment(entry.window_start)
    elapsed, days = now - start if start and start < now else None, 0
    if (lacking := (entry.options.planned_blocks or 0) - effect.blocks) > 0:
        if (pace := _blocks_a_day(effect, elapsed)) is None:
            return ""
        if not pace:
            return "not growing"
        days = ceil(round(lacking / pace, 6))
    if not any(one.has(doubts.TOO_EARLY) for one in candidate.effects):
        return f"~{text.count(days, 'day')} left" if days else ""
    # The first block may be later than the start, so this is only a floor.
    wait = checks.duration("min_duration", entry.options.min_duration) - elapsed if elapsed else _DAY
    return f"{max(days, ceil(wait / _DAY), 1):,}+ days left"


def _blocks_a_day(effect: Effect, elapsed: timedelta | None) -> float | None:
    """Over the stored runs of the last week; without any, since the start of the window."""
    if len(effect.history) < 2:
        return effect.blocks / (elapsed / _DAY) if elapsed else None
    *earlier, last = effect.history
    first = next((run for run in earlier if last["as_of"] - run["as_of"] <= _WEEK), earlier[-1])
    gained = last["n_blocks"] - first["n_blocks"]
    return None if gained < 0 else float(gained / ((last["as_of"] - first["as_of"]) / _DAY))
