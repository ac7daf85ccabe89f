"""What a task's log shows: little of the progress, and the outcome in words."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import monotonic
from typing import Any

from friedman_ops.errors import log

_MOST_LINES = 20


@contextmanager
def sparse_progress(seconds: float = 30) -> Iterator[None]:
    """Let one line of progress through in so many seconds, which shows that a long task is alive."""
    last = monotonic()

    def is_due(record: logging.LogRecord) -> bool:
        nonlocal last
        if not hasattr(record, "progress"):
            return True
        if due := monotonic() - last >= seconds:
            last = monotonic()
        return due

    log.addFilter(is_due)
    try:
        yield
    finally:
        log.removeFilter(is_due)


def outcome(summary: Mapping[str, Any]) -> Iterator[str]:
    """The summary that an evaluation returns, as lines."""
    files = summary["input_files"]
    of_files = f" of {files:,} file{'s' * (files != 1)}" * bool(files)
    yield f"The result rests on {summary['input_rows']:,} rows{of_files}."
    if not summary["candidates"]:
        yield (
            f"{summary['significant']:,} of {summary['rows']['tests']:,} tests are significant. "
            "There are no decisions, which need control and primary."
        )
        return
    states = {**summary["decisions"], "ended": summary["ended"]}
    states["continue"] -= summary["ended"]
    counts = ", ".join(f"{count:,} {name}" for name, count in states.items() if count)
    changed = summary["changed"]
    news = "It is not known which changed." if changed is None else f"{changed:,} changed."
    yield f"Decisions: {counts}. {news}"
    shown = summary["candidates"][:_MOST_LINES]
    yield from map(_line, shown)
    if rest := sum(states.values()) - len(shown):
        unseen = max((changed or 0) - len(shown), 0)
        of_which = f", of which {unseen:,} changed" * bool(unseen)
        yield f"And {rest:,} more{of_which}. The warehouse has them all."


def _line(one: Mapping[str, Any]) -> str:
    from friedman_ops.judging import doubts
    from friedman_ops.report import text

    name = " / ".join([*map(text.key, one["group"].values()), text.label(one["candidate"])])
    news = f" (was {one['previous_state']})" if one["previous_state"] else " (new)"
    grave = [
        f" {doubt.weight.value.title()} doubt: {doubt.code}."
        for doubt in doubts.listed_in(",".join(one["doubt_codes"]))
        if doubt.weight is not doubts.Weight.NOTE
    ]
    reason = text.printable(one["reason"])
    return f"{one['state'].upper()}{news * bool(one['changed'])}: {name} - {reason}{''.join(grave)}"
