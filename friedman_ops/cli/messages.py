"""Everything that is not the result goes to stderr: errors, warnings and progress."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from friedman_ops.errors import FriedmanWarning, log
from friedman_ops.runtime.secrets import hide_in_message


def say(message: str) -> None:
    from friedman_ops.report.text import printable

    # The library keeps passwords out of its messages, but a mistyped URI reaches it as a path or a name.
    safe = hide_in_message(message)
    print(*map(printable, safe.split("\n")), sep="\n", file=sys.stderr)


class _Lines(logging.Handler):
    """For a file or a pipe: a line for each tenth of the work, and none for work done in one step."""

    def __init__(self) -> None:
        super().__init__()
        self._tenths: dict[str, int] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "progress"):
            self.advance(record.getMessage(), *record.progress)
        else:
            say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())

    def advance(self, message: str, verb: str, done: int, total: int | None) -> None:
        step = 10 * done // total if total else done.bit_length()
        if step != self._tenths.get(verb, 10 if total else None):
            say(message)
        self._tenths[verb] = step


class _Bars(_Lines):
    """For a terminal: bars that vanish when the work is done."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

        super().__init__()
        columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        self._bars = Progress(*columns, console=Console(stderr=True), transient=True)
        self._tasks: dict[str, TaskID] = {}

    def advance(self, message: str, verb: str, done: int, total: int | None) -> None:
        if verb not in self._tasks:
            self._tasks[verb] = self._bars.add_task(message, total=total)
            self._bars.start()
        self._bars.update(self._tasks[verb], description=message, completed=done)

    def close(self) -> None:
        self._bars.stop()
        super().close()


@contextmanager
def on_stderr() -> Iterator[None]:
    """Show the library's log and warnings while it works."""
    handler, level = _Bars() if sys.stderr.isatty() else _Lines(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FriedmanWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.close()
