"""The one model of a result that every view draws on.

A `Group` has a `Finding` for each metric, and those hold its `Effect`s. With a control it is an experiment,
and each `Candidate` gives the judge's answer on some of those same effects.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from friedman_ops.options import Options
from friedman_ops.report import text
from friedman_ops.report.effects import Effect
from friedman_ops.report.findings import Finding
from friedman_ops.tables.info import Entry

GRAVEST_FIRST = ("worse", "mixed", "untestable", "better", "inconclusive", "no_worse")


@dataclass(frozen=True)
class Candidate:
    label: str
    state: str
    effects: Sequence[Effect]  # one for each metric, the primary ones first
    previous_state: str | None = None
    changed: bool = False

    @property
    def smallest(self) -> Effect:
        """The metric with the fewest blocks, which tells how far the candidate has come."""
        return min(self.effects, key=lambda effect: effect.blocks)


@dataclass(frozen=True)
class Group:
    """Of many candidates or slices it holds the most pressing. The two totals count them all."""

    findings: Sequence[Finding]  # one for each metric, the primary ones first
    block: str = "block"  # what to call one
    has_own_entry: bool = False  # so that the entry's newest data is this group's
    candidates: Sequence[Candidate] = ()
    candidates_in_all: int = 0
    lapsed: str | None = None  # its decision in the run before, if it has no candidate left
    slices: Sequence[tuple[str, Effect]] = ()
    slice_effects_in_all: int = 0

    @classmethod
    def of(cls, findings: Iterable[Finding]) -> Self:
        return cls(sorted(findings, key=lambda finding: not finding.is_primary))

    @property
    def row(self) -> int:
        """Its first in `tests`, which tells it from every other group."""
        return min(finding.row for finding in self.findings)

    @property
    def entry(self) -> Entry:
        return self.findings[0].entry

    @property
    def options(self) -> Options:
        return self.entry.options

    @property
    def name(self) -> str:
        return text.joined(self.findings[0].keys)

    @property
    def control(self) -> str | None:
        return self.findings[0].control

    @property
    def measure(self) -> Effect | None:
        """Its size is that of the candidate that has come furthest."""
        return max((one.smallest for one in self.candidates), key=lambda effect: effect.blocks, default=None)

    @property
    def blocks(self) -> int:
        if self.measure is None:
            return int(min(finding.test["n_blocks"] for finding in self.findings))
        return self.measure.blocks

    def harmed_slices(self, candidate: Candidate) -> dict[str, list[Effect]]:
        """By slice, the effects in which the candidate is worse."""
        found = defaultdict(list)
        for name, effect in self.slices:
            if effect.verdict == "worse" and effect.b == candidate.label:
                found[name].append(effect)
        return found

    def gravest_findings(self, limit: int) -> list[Finding]:
        """All metrics if they fit; else the primary ones, and then those with the gravest verdicts."""

        def gravity(finding: Finding) -> tuple[bool, int]:
            places = [GRAVEST_FIRST.index(effect.verdict) for effect in self.effects_on(finding)]
            return not finding.is_primary, min(places, default=0)

        return (
            list(self.findings) if len(self.findings) <= limit else sorted(self.findings, key=gravity)[:limit]
        )

    def slices_on(self, finding: Finding) -> list[tuple[str, Effect]]:
        """Each with a name for its line."""
        return [
            (name if self.candidates_in_all == 1 else f"{effect.b}, {name}", effect)
            for candidate in self.candidates
            for name, effect in self.slices
            if (effect.row["metric"], effect.b) == (finding.test["metric"], candidate.label)
        ]

    def effects_on(self, finding: Finding) -> list[Effect]:
        """Those of the candidates, in their order."""
        own = {effect.b: effect for effect in finding.effects}
        return [own[candidate.label] for candidate in self.candidates if candidate.label in own]
