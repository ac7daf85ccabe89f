"""Choosing the groups that have a control, and their candidates: first the news, then the most pressing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from friedman_ops.judging import changes, decisions
from friedman_ops.report import selection, text
from friedman_ops.report.effects import Effect, Row
from friedman_ops.report.findings import Finding
from friedman_ops.report.groups import GRAVEST_FIRST, Candidate, Group
from friedman_ops.tables.keyed import Keys
from friedman_ops.tables.result_tables import ResultTables

# The states that the judge gives candidates, in the order of showing them: the most pressing first.
STATES = (
    *("stop", "worse", "ship", "better", "investigate", "mixed", "untestable"),
    *("ended", "no_worse", "continue", "inconclusive"),
)
_MOST_CANDIDATES, _MOST_SLICE_ROWS = 12, 240


def with_control(result: ResultTables) -> pl.Series:
    """A mask of the rows of `tests` that are told as experiments. The others are told as rankings."""
    mask = pl.repeat(False, result.tests.height, eager=True)
    for entry, rows in result.info.split(result.tests) if result.effects.height else ():
        if entry.options.control is not None and entry.options.most_with_effects:
            mask |= rows
    return mask


class Experiments:
    """All experiments of a result. Only those asked for become Python objects."""

    def __init__(self, result: ResultTables, history: pl.DataFrame | None = None) -> None:
        """`history` is that of `effects`."""
        self._result, self._keys, self.mask = result, Keys(result.info), with_control(result)
        self._history, as_of = history, result.info.as_of
        self.has_earlier_runs = history is not None and as_of is not None and (history["as_of"] < as_of).any()
        self._on, self._is_whole = self._keys.of_group, self._keys.is_whole
        self._effects = decisions.against_control(result)
        tests = self._keys.keyed(result.tests).select(*self._keys.names, "metric").with_row_index("row")
        tests = tests.filter(self.mask).filter(self._is_whole)
        owner = pl.col("row").min().over(self._on) if self._on else pl.col("row").min()
        self._tests = tests.with_columns(owner=owner)  # an experiment is known by its first row of `tests`
        self._owners = self._tests.filter(pl.col("row") == pl.col("owner")).select("owner", *self._on)
        self._decided_before = self._last_decisions()
        self._candidates = self._rank_candidates()

    def __len__(self) -> int:
        return self._owners.height

    def totals(self) -> dict[str, int]:
        """How many candidates are in each state. An experiment without any counts as one untestable."""
        counts = dict(self._candidates.get_column("urgency").value_counts().rows())
        return {state: counts[i] for i, state in enumerate(STATES) if i in counts}

    def changes(self) -> int:
        """How many candidates' decisions are news."""
        return int(self._candidates["changed"].sum())

    def _rows(self, table: pl.DataFrame, owners: pl.DataFrame, keep: pl.Expr) -> pl.DataFrame:
        if owners.is_empty():
            return table.clear().with_columns(owner=pl.lit(None, owners.schema["owner"]))
        return pl.concat(piece.filter(keep) for piece in selection.pieces(table, owners, self._on))

    def _states(self) -> pl.DataFrame:
        states = decisions.states(self._effects, self._keys)
        if not self.has_earlier_runs:
            return states.with_columns(previous_state=pl.lit(None, pl.String), changed=False)
        candidate = [*self._keys.names, "treatment_b"]
        news = changes.since_earlier_runs(self._result, self._history, self._result.info.as_of)
        news = news.select(*candidate, "previous_state", "changed")
        return states.join(news, candidate, "left", nulls_equal=True, maintain_order="left")

    def _last_decisions(self) -> dict[int, str]:
        """The most pressing decision of each experiment in the run before. It shows if none is left now."""
        if self._history is None or not self.has_earlier_runs:
            return {}
        earlier = self._keys.keyed(self._history, "effects").filter(pl.col("as_of") < self._result.info.as_of)
        last = earlier.filter(pl.col("as_of") == pl.col("as_of").max()).drop_nulls("decision")
        rows = self._rows(last, self._owners, self._is_whole).sort(_place("decision", STATES))
        return dict(rows.group_by("owner").agg(pl.col("decision").first()).rows())

    def _rank_candidates(self) -> pl.DataFrame:
        candidates = self._rows(self._states(), self._owners, pl.lit(True)).drop(self._keys.names)
        was_decided = pl.col("owner").is_in(list(self._decided_before))
        place = pl.col("urgency") - len(STATES) * pl.col("changed").cast(pl.Int8)
        return (
            self._owners.select("owner")
            .join(candidates, on="owner", how="left", maintain_order="left_right")
            .with_columns(pl.col("state").fill_null("untestable"), pl.col("changed").fill_null(was_decided))
            .with_columns(urgency=_place("state", STATES))
            .sort(place.min().over("owner"), "owner", place, maintain_order=True)
        )

    def first(self, limit: int) -> list[Group]:
        order = self._candidates.get_column("owner").unique(maintain_order=True).head(limit)
        if order.is_empty():
            return []
        chosen = pl.col("owner").is_in(order.implode())
        owners, tests = self._owners.filter(chosen), self._tests.filter(chosen)
        candidates = self._candidates.filter(chosen, pl.col("treatment_b").is_not_null())
        shown = candidates.with_columns(in_all=pl.len().over("owner")).filter(_within(_MOST_CANDIDATES))
        wanted = shown.select("owner", "treatment_b", is_wanted=True)

        def marked(table: pl.DataFrame, keep: pl.Expr) -> pl.DataFrame:
            rows = self._rows(table, owners, keep)
            return rows.join(wanted, ["owner", "treatment_b"], "left", maintain_order="left")

        judged = marked(self._effects, self._is_whole).drop("owner")
        gathered = selection.gather(self._result, tests["row"].to_list(), self._history, judged=judged)
        findings = defaultdict(list)
        for owner, finding in zip(tests["owner"], gathered, strict=True):
            findings[owner].append(finding)
        sliced = marked(self._keys.keyed(self._result.effects, "effects"), ~self._is_whole)
        slices, states = self._gravest_slices(sliced.filter("is_wanted")), selection.by_owner(shown)
        return [self._group(findings[owner], states[owner], slices[owner]) for owner in order]

    def _group(self, findings: Sequence[Finding], candidates: Sequence[Row], slices: Sequence[Row]) -> Group:
        group, effects = Group.of(findings), defaultdict(list)
        for finding in group.findings:
            for effect in finding.effects:
                effects[effect.row["treatment_b"]].append(effect)

        def candidate(row: Row) -> Candidate:
            name, news = row["treatment_b"], (row["previous_state"], row["changed"])
            return Candidate(text.label(name), row["state"], effects[name], *news)

        def of_slice(row: Row) -> Effect:
            a, b = text.label(row["treatment_a"]), text.label(row["treatment_b"])
            return Effect(a, b, row, group.options.margin_for(row["metric"]))

        return replace(
            group,
            block=text.block_noun(self._result.info.columns.block),
            has_own_entry=(len(self) == 1 and self.mask.all()) or len(group.entry.key) == len(self._on),
            candidates=list(map(candidate, candidates)),
            candidates_in_all=candidates[0]["in_all"] if candidates else 0,
            lapsed=None if candidates else self._decided_before.get(group.row),
            slices=[(row["slice"], of_slice(row)) for row in slices],
            slice_effects_in_all=slices[0]["in_all"] if slices else 0,
        )

    def _gravest_slices(self, slices: pl.DataFrame) -> dict[int, list[Row]]:
        kept = (
            slices.with_row_index("place")
            .with_columns(in_all=pl.len().over("owner"))
            .sort(_place("verdict", GRAVEST_FIRST), "place")
            .filter(_within(_MOST_SLICE_ROWS))
            .sort("place")
        )
        names = [keys[-1] for keys in selection.key_labels(kept, self._result.info)]
        return selection.by_owner(kept.with_columns(slice=pl.Series(names, dtype=pl.String)))


def _place(column: str, order: Sequence[str]) -> pl.Expr:
    places = {name: i for i, name in enumerate(order)}
    return pl.col(column).replace_strict(places, default=order.index("untestable"), return_dtype=pl.Int8)


def _within(limit: int) -> pl.Expr:
    return pl.int_range(pl.len()).over("owner") < limit
