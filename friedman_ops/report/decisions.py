"""What was found of each candidate against its control, in sentences. The judge has decided it all."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from friedman_ops.judging import decisions as judge
from friedman_ops.judging import doubts
from friedman_ops.judging.doubts import Warned
from friedman_ops.report import text, wording
from friedman_ops.report.effects import Effect, margin_words
from friedman_ops.report.findings import Finding
from friedman_ops.report.groups import Candidate, Group


class Look(NamedTuple):
    """How a decision or verdict is shown. Word and shape each say what the colour says."""

    word: str
    shape: str
    tone: str  # good, bad, doubt or plain


LOOKS = {
    "ship": Look("ship", "✓", "good"),
    "stop": Look("stop", "✕", "bad"),
    "investigate": Look("investigate", "!", "doubt"),
    "continue": Look("continue", "→", "plain"),
    "ended": Look("ended, no win", "■", "plain"),
    "better": Look("better", "✓", "good"),
    "no_worse": Look("within margin", "=", "good"),
    "worse": Look("worse", "✕", "bad"),
    "mixed": Look("mixed", "!", "doubt"),
    "inconclusive": Look("inconclusive", "~", "plain"),
    "untestable": Look("not testable", "?", "doubt"),
}
CALLS = {  # each stands before the candidate's name
    "ship": "Ship",
    "stop": "Stop",
    "investigate": "Investigate",
    "continue": "Continue with",
    "ended": "Ended without a win for",
}
_COMPARISONS = {"mean": "the mean", "geomean": "the geometric mean", "wins": "wins"}
_NOTES_ON_A_DECISION = (doubts.OLDER_SUMMARY, doubts.HIDDEN_LOSS, doubts.OVERRULED, doubts.BARELY_CLUSTERED)
_MOST_CLAUSES = 4


def headline(experiment: Group, candidate: Candidate) -> str:
    """Such as 'Ship "b": latency better, -6.1% (-7.0 to -5.2); satisfaction within its margin.'"""
    call = f"{CALLS.get(candidate.state, '')} {text.quoted(candidate.label)}".lstrip()
    return f"{call}: {why(experiment, candidate)}"


def why(experiment: Group, candidate: Candidate) -> str:
    """The metrics that speak against it come first, then the primary ones, then those still open."""
    options = experiment.options

    def place(effect: Effect) -> tuple[bool, ...]:
        is_guardrail = effect.row["metric"] not in options.primary
        verdict = effect.verdict
        return verdict != "worse", verdict not in ("mixed", "untestable"), is_guardrail, verdict == "no_worse"

    metrics = defaultdict(list)  # those of which the same is true share a clause
    for effect in sorted(candidate.effects, key=place):
        metrics[_clause(effect, experiment)].append(effect.metric)
    clauses = [f"{text.listing(names)} {_agreeing(words, names)}" for words, names in metrics.items()]
    if rest := sum(map(len, list(metrics.values())[_MOST_CLAUSES:])):
        clauses[_MOST_CLAUSES:] = [f"and {text.count(rest, 'more metric')}"]
    return f"{'; '.join(clauses)}. {_what_it_waits_for(experiment, candidate)}".rstrip()


def _agreeing(words: str, metrics: list[str]) -> str:
    return words if len(metrics) == 1 else words.replace("its margin", "their margins")


def _clause(effect: Effect, experiment: Group) -> str:
    row, change, options = effect.row, effect.change(), experiment.options
    is_guardrail = bool(options.primary) and row["metric"] not in options.primary
    if effect.verdict == "untestable":
        return f"not testable, because {effect.obstacle}"
    if effect.verdict == "mixed":
        return f"mixed, {change} on average but {record(effect, experiment)}"
    if effect.rests_on_counts:
        return record(effect, experiment)
    if effect.verdict == "inconclusive" and effect.has(doubts.MEAN_UNCONFIRMED):
        change = f"{change} on average, though {record(effect, experiment)}"
    if effect.verdict == "no_worse" and is_guardrail:
        return "within its margin"
    if effect.standing in (judge.MARGIN_UNJUDGED, judge.MAY_EXCEED_MARGIN, judge.MARGIN_OPEN):
        words = effect.standing.words
    else:
        words = {
            "better": "better",
            "worse": "worse" if effect.margin is None else "worse by more than its margin",
            "no_worse": "within its margin but not shown better",
            "inconclusive": "inconclusive",
        }[effect.verdict]
    return f"{words}, {change or effect.counts}"


def record(effect: Effect, experiment: Group) -> str:
    """The blocks won and lost, with the larger number first."""
    sides = [("better", effect.row["n_better"]), ("worse", effect.row["n_worse"])]
    (first, more), (second, fewer) = sides if sides[0][1] > sides[1][1] else sides[::-1]
    return f"{first} in {text.count(more, experiment.block)} and {second} in {fewer:,}"


def _what_it_waits_for(experiment: Group, candidate: Candidate) -> str:
    """What the clauses alone leave unexplained about a decision."""
    metrics = defaultdict(list)
    for effect in candidate.effects:
        metrics[effect.standing].append(effect.metric)
    blocks = text.plural(experiment.block)
    if candidate.state == "investigate" and judge.WORSE in metrics:
        if any(
            effect.has(doubts.MEAN_UNCONFIRMED) for effect in candidate.effects if effect.verdict == "worse"
        ):
            return (
                "It loses more often, but the mean does not confirm a loss. Say with compare which matters."
            )
        return "The loss is not certain once the number of metrics is allowed for."
    if candidate.state == "ship" and judge.NO_HARM_SEEN in metrics:
        return f"Without a margin, harm to {text.listing(metrics[judge.NO_HARM_SEEN])} is not ruled out."
    if candidate.state == judge.ENDED:
        if not experiment.entry.closes:
            return f"The planned {blocks} are in: drop it, or collect more."
        short = f" before min_duration, {experiment.options.min_duration}" * (judge.TOO_EARLY in metrics)
        return f"The experiment reached its end{short}: do not ship it."
    if judge.TOO_EARLY in metrics and candidate.state in ("continue", "inconclusive"):
        return f"The {blocks} do not yet span {experiment.options.min_duration}."
    if candidate.state == "continue" and judge.UNHEARD in metrics and judge.NOT_SHOWN_BETTER not in metrics:
        waiting = text.listing(metrics[judge.UNHEARD])
        return f"Without a margin, {waiting} must wait for the planned {blocks}."
    return ""


def without_candidates(experiment: Group) -> str:
    finding = experiment.findings[0]
    if finding.outcome == "not testable":
        return wording.verdict(finding)
    return f"Not testable: nothing could be compared with {text.quoted(str(experiment.control))}."


def candidates_left_out(experiment: Group) -> str:
    shown, total = len(experiment.candidates), experiment.candidates_in_all
    return f"Showing the {shown} most pressing of {total:,} candidates." if shown < total else ""


def harm_in_slices(experiment: Group, candidate: Candidate) -> str:
    """Such as 'worse in os=b on time'. Empty if no slice is."""
    slices = [
        f"{name} on {text.listing([effect.metric for effect in effects], most=2)}"
        for name, effects in experiment.harmed_slices(candidate).items()
    ]
    return f"worse in {text.listing(slices, most=3)}" if slices else ""


def assumptions(candidate: Candidate) -> list[doubts.Doubt]:
    found = dict.fromkeys(doubt for effect in candidate.effects for doubt in effect.doubts)
    return [doubt for doubt in found if doubt.weight is doubts.Weight.ASSUMED]


def track_record(effect: Effect) -> str:
    same = sum(run["verdict"] == effect.verdict for run in effect.history)
    return f"{LOOKS[effect.verdict].word} in {same:,} of {text.count(len(effect.history), 'run')}"


def role(finding: Finding) -> str:
    """Such as 'guardrail, lower is better, margin 2%'."""
    options, metric = finding.options, finding.test["metric"]
    parts = ["primary" if metric in options.primary else "guardrail"] if options.primary else []
    parts.append(f"{finding.better} is better")
    if compare := options.compare_for(metric):
        parts.append(f"judged on {_COMPARISONS[compare]}")
    if margin := options.margin_for(metric):
        parts.append(f"margin {margin_words(margin)}")
    return ", ".join(parts)


def warnings(experiment: Group) -> list[Warned]:
    """What the decision assumes, then each warning that bears on it. Metrics that agree share one."""
    candidates = defaultdict(list)
    for one in experiment.candidates:
        for doubt in dict.fromkeys(doubt for effect in one.effects for doubt in effect.doubts):
            if doubt.weight is doubts.Weight.ASSUMED or doubt in _NOTES_ON_A_DECISION:
                candidates[doubt].append(text.quoted(one.label))
    assumed = [
        doubt.warning(
            f"for {text.listing(names)}, " * (len(names) < len(experiment.candidates)) + f"{doubt.sentence}."
        )
        for doubt, names in candidates.items()
    ]
    metrics = defaultdict(list)
    for finding in experiment.findings:
        for warning in finding.warnings:
            if warning.doubt not in doubts.ABOUT_RANKS:
                metrics[warning].append(finding.metric)
    return assumed + [
        Warned(
            doubt, words if len(names) == len(experiment.findings) else f"on {text.listing(names)}, {words}"
        )
        for (doubt, words), names in list(metrics.items())[:12]
    ]


def rank_warnings(finding: Finding) -> list[Warned]:
    return [warning for warning in finding.warnings if warning.doubt in doubts.ABOUT_RANKS]


def totals_line(experiments: int, totals: Mapping[str, int]) -> str:
    states = ", ".join(
        f"{count:,} {state if state == judge.ENDED else LOOKS[state].word}" for state, count in totals.items()
    )
    candidates = text.count(sum(totals.values()), "candidate")
    return f"{candidates} in {text.count(experiments, 'experiment')}: {states}."
