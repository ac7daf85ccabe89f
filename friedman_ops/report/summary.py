"""A result in short, as the terminal and a notebook both show it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from friedman_ops.report import decisions, overview, progress, selection, text, wording
from friedman_ops.report.experiments import Experiments
from friedman_ops.report.groups import Group
from friedman_ops.tables.result_tables import ResultTables

MOST_ROWS = 50
REST = "result.tests holds them all"
_MOST_WITH_TABLES = 10


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    right: Sequence[str] = ()  # the names of the columns that hold numbers
    under: Sequence[str] = ()  # a sentence for each row
    labels: int = 0  # how many leading columns name the row


class Summary(NamedTuple):
    experiments: list[Group]
    has_tables: bool  # whether the experiments are few enough for their effects to be listed
    rankings: Table | None
    notes: list[str]


def summarize(result: ResultTables, rest: str = REST) -> Summary:
    """If rows are left out, `rest` says where they are."""
    experiments, notes = Experiments(result), []
    groups, has_tables = experiments.first(MOST_ROWS), len(experiments) <= _MOST_WITH_TABLES
    if groups:
        notes.append(decisions.totals_line(len(experiments), experiments.totals()))
        notes.append(f"In brackets are {wording.intervals_in(result.info)}.")
        if len(experiments) > MOST_ROWS:
            notes.append(f"Showing the {MOST_ROWS} most pressing; the effects table holds them all.")
        elif not has_tables or result.info.slices:
            notes.append(
                "The effects table has every metric" + " and slice" * bool(result.info.slices) + " in full."
            )
    ranked, rankings = ~experiments.mask, None
    if ranked.any() or not groups:
        total = int(ranked.sum())
        rows = (
            ranked.arg_true().to_list()
            if total <= MOST_ROWS
            else selection.most_important(result, MOST_ROWS, ranked)
        )
        rankings = _rankings(result, rows)
        notes.append(overview.summary_line(result, ranked))
        if total > MOST_ROWS:
            notes.append(f"Showing the {MOST_ROWS} most important of {total:,} rows; {rest}.")
    return Summary(groups, has_tables, rankings, [*notes, overview.directions(result)])


def heading(experiment: Group) -> str:
    facts = ", ".join(filter(None, [progress.so_far(experiment), progress.newest_data(experiment)]))
    name = f"{experiment.name} against" if experiment.name else "Against"
    return f"{name} {text.quoted(str(experiment.control))}: {facts}"


def sentences(experiment: Group) -> Iterator[str]:
    for candidate in experiment.candidates:
        harm = decisions.harm_in_slices(experiment, candidate)
        yield decisions.headline(experiment, candidate) + f" It is {harm}." * bool(harm)
    if not experiment.candidates:
        yield decisions.without_candidates(experiment)
    if left_out := decisions.candidates_left_out(experiment):
        yield left_out
    for doubt, words in decisions.warnings(experiment):
        yield f"Warning ({doubt.heading.lower()}): {words}"


def effects_table(experiment: Group) -> Table:
    header = ["metric", "candidate", "verdict", "difference", "better/tied/worse"]
    rows = [
        [
            f"{finding.metric} ({decisions.role(finding)})",
            effect.b,
            decisions.LOOKS[effect.verdict].word,
            effect.change(relative=False) or "-",
            effect.tally,
        ]
        for finding in experiment.findings
        for effect in experiment.effects_on(finding)
    ]
    return Table(header, rows, header[-1:], labels=2)


def rank_tests(experiment: Group) -> str:
    options = experiment.options
    parts = [
        f"{finding.metric} {text.p_clause(finding.p, options.alpha)}"
        for finding in experiment.findings
        if finding.p is not None
    ]
    adjusted = (
        f", adjusted across tests ({wording.correction(how)})" if (how := options.adjust_groups) else ""
    )
    kind = ", always-valid" if options.planned_blocks else ""
    return f"{wording.TEST_NAMES[options.test]}{kind}{adjusted}: {'; '.join(parts)}." if parts else ""


def _rankings(result: ResultTables, rows: Sequence[int]) -> Table:
    options = result.info.options
    numbers = ["blocks", "statistic", "adjusted p" if options.adjust_groups else "p", "W"]
    labels = [*selection.key_headings(result.info), "metric"]
    cells, under = [], []
    for finding in selection.gather(result, rows):
        test = finding.test
        cells.append(
            [
                *finding.labels,
                finding.better,
                f"{test['n_blocks']:,}{finding.in_clusters}",
                text.number(test["statistic"]),
                text.p_value(finding.p, options.alpha),
                text.agreement(test["kendall_w"]),
            ]
        )
        sentences = wording.summary(finding), wording.trend(finding), wording.warnings_in_short(finding)
        under.append(" ".join(filter(None, sentences)))
    return Table([*labels, "better", *numbers], cells, numbers, under, len(labels))
