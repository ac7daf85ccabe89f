"""The table at the top of the page: one line for each candidate, with what to do about it today."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

from friedman_ops.judging.decisions import MAY_EXCEED_MARGIN
from friedman_ops.judging.doubts import Weight
from friedman_ops.report import decisions, text
from friedman_ops.report.charts import Scale
from friedman_ops.report.effects import Effect
from friedman_ops.report.experiments import STATES
from friedman_ops.report.groups import Candidate, Group


def lines(experiments: Sequence[Group]) -> list[tuple[Group, Candidate | None]]:
    """The news first, then the most pressing. An experiment without any candidate has a line too."""

    def place(line: tuple[Group, Candidate | None]) -> tuple[bool, int]:
        return not is_changed(*line), STATES.index(line[1].state if line[1] else "untestable")

    bare = [(group, None) for group in experiments if not group.candidates]
    return sorted([*((group, one) for group in experiments for one in group.candidates), *bare], key=place)


def is_changed(experiment: Group, candidate: Candidate | None) -> bool:
    return candidate.changed if candidate else experiment.lapsed is not None


def leading(experiment: Group, candidate: Candidate) -> Effect:
    """The primary effect. Of several, or without any, the one that stands worst."""
    primary = [one for one in candidate.effects if one.row["metric"] in experiment.options.primary]
    return _gravest(primary or candidate.effects)


def _gravest(effects: Sequence[Effect]) -> Effect:
    return min(effects, key=lambda effect: effect.row["standing"])


def scales(experiments: Sequence[Group]) -> dict[str, Scale]:
    """One for each metric, so that a longer bar is a larger effect."""
    effects = defaultdict(list)
    for effect in (leading(group, one) for group in experiments for one in group.candidates):
        if effect.verdict != "untestable":
            effects[effect.metric].append(effect)
    return {metric: Scale.of(own) for metric, own in effects.items()}


def figure(effect: Effect) -> str:
    if effect.verdict == "untestable":
        return next(
            (one.short or "not testable" for one in effect.doubts if one.weight is Weight.BLOCKING), ""
        )
    return text.unbroken(effect.change()) or effect.counts


def is_warned(experiment: Group, candidate: Candidate | None) -> bool:
    return bool(decisions.warnings(experiment) or (candidate and experiment.harmed_slices(candidate)))


def count_warned(experiments: Sequence[Group]) -> int:
    return sum(is_warned(*line) for line in lines(experiments))


def remarks(experiment: Group, candidate: Candidate) -> list[str]:
    """What someone who saw only the decision and the primary effect would get wrong."""
    shown, gravest, found = leading(experiment, candidate), _gravest(candidate.effects), []
    if candidate.state != "ship" and gravest.standing.decision != shown.standing.decision:
        is_loss = gravest.standing is MAY_EXCEED_MARGIN  # which the verdict, inconclusive, would hide
        words = gravest.standing.words if is_loss else decisions.LOOKS[gravest.verdict].word
        found.append(f"{gravest.metric} {words}")
    if shown.verdict == "mixed" or shown.rests_on_counts:
        found.append(decisions.record(shown, experiment))
    if (slices := list(experiment.harmed_slices(candidate))) and candidate.state not in ("stop", "worse"):
        found.append(f"worse in {text.listing(slices, most=1)}")
    assumed = [doubt.short for doubt in decisions.assumptions(candidate)]
    unsaid = not assumed and shown.verdict != "untestable" and bool(decisions.warnings(experiment))
    return found + assumed + ["see warnings"] * unsaid


def news(candidate: Candidate) -> str:
    """What changed since the last run, or else how long a decision has stood."""
    runs = candidate.effects[0].history
    if candidate.previous_state is None:
        return "new" if runs and runs[-1]["decision"] else ""
    if candidate.changed:
        return f"was {decisions.LOOKS[candidate.previous_state].word}"
    same = list(takewhile(lambda run: run["decision"] == candidate.state, reversed(runs)))
    if candidate.state == "continue" or len(same) < 2:
        return "no change"
    return f"same since {text.day(same[-1]['as_of'])}"
