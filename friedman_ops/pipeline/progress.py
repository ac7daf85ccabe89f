"""Progress, as log records: Airflow keeps them, and the command line draws a bar from `record.progress`."""

from dataclasses import dataclass, field
from threading import Lock

from friedman_ops.errors import log


@dataclass
class Progress:
    verb: str
    total: int | None
    unit: str = "rows"
    done: int = 0
    _lock: Lock = field(default_factory=Lock)

    def advance(self, amount: int) -> None:
        with self._lock:
            self.done += amount
            of = "" if self.total is None else f" of {self.total:,}"
            message = f"{self.verb} {self.done:,}{of} {self.unit}"
            log.info("%s", message, extra={"progress": (self.verb, self.done, self.total)})

    def finish(self) -> None:
        """The total comes from the footers, so a row filter leaves the count short of it."""
        if self.total is not None and self.done < self.total:
            self.total = self.done
            self.advance(0)
