"""Seeded synthetic Parquet for the benchmarks, written once under bench-data/, or under $BENCH_DATA."""

import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl

DATA = Path(os.environ.get("BENCH_DATA") or Path(__file__).parents[1] / "bench-data")


@dataclass(frozen=True)
class Workload:
    groups: int
    blocks: int
    k: int
    # clustered: by group and block. shuffled: rows of a block lie in any file. daily: shuffled within
    # hive partitions that hold whole blocks.
    order: Literal["clustered", "shuffled", "daily"] = "shuffled"
    files: int = 16
    wide: bool = False
    uuid: bool = False
    repeats: int = 1  # rows per cell, to be averaged
    visits: int = 1  # days on which each user comes
    identical_days: bool = False  # every day's folder holds a hard link to the first day's file
    three_metrics: bool = False  # beside the float `y`, a five-point `rating` and a 0/1 `converted`

    @property
    def rows(self) -> int:
        return self.groups * self.blocks * self.k * self.repeats

    @property
    def users(self) -> int:
        return self.groups * self.blocks // self.visits

    @property
    def name(self) -> str:
        extras = [
            *(["wide"] if self.wide else []),
            *(["UUID blocks"] if self.uuid else []),
            *(["three metrics"] if self.three_metrics else []),
            *([f"mean of {self.repeats}"] if self.repeats > 1 else []),
            *([f"{self.users:,} users"] if self.visits > 1 else []),
            *([f"{self.files:,} files"] if self.files != 16 else []),
            *(["all alike"] if self.identical_days else []),
        ]
        return ", ".join([f"{self.groups:,} x {self.blocks:,} x {self.k}", self.order, *extras])

    @property
    def experiments(self) -> list[str]:
        return [f"experiment_{g:06}" for g in range(self.groups)]

    @property
    def treatments(self) -> list[str]:
        return [f"variant_{j:03}" for j in range(self.k)]

    @property
    def metrics(self) -> list[str]:
        return ["y", "rating", "converted"] if self.three_metrics else ["y"]

    @property
    def block(self) -> list[str]:
        return ["day", "user"] if self.order == "daily" else ["user"]

    @property
    def one_day(self) -> "Workload":
        return replace(self, blocks=self.blocks // self.files, files=1, identical_days=False)

    @property
    def arguments(self) -> dict[str, Any]:
        if self.wide:
            return {"wide": self.treatments, "by": "experiment"}
        aggregate = "mean" if self.repeats > 1 else None
        return {
            "value": self.metrics,
            "treatment": "variant",
            "block": self.block,
            "by": "experiment",
            "aggregate": aggregate,
        }

    def folder(self) -> Path:
        folder = DATA / "".join(letter for letter in self.name.replace(", ", "-") if letter not in ", ")
        if not folder.exists():
            draft = folder.with_name(f"{folder.name}-draft")
            shutil.rmtree(draft, ignore_errors=True)
            (self._link if self.identical_days else self._write)(draft)
            draft.rename(folder)
        return folder

    def csv(self) -> Path:
        """The same rows as one plain CSV file."""
        path = Path(f"{self.folder()}.csv")
        if not path.exists():
            pl.read_parquet(self.folder()).write_csv(draft := path.with_suffix(".draft"))
            draft.rename(path)
        return path

    def _link(self, folder: Path) -> None:
        (file,) = self.one_day.folder().rglob("*.parquet")
        for day in range(100, 100 + self.files):
            (folder / f"day={day}").mkdir(parents=True)
            (folder / f"day={day}" / file.name).hardlink_to(file)

    def _write(self, folder: Path) -> None:
        rng = np.random.default_rng(0)
        names = pl.Series(self.experiments)
        per_block = 1 if self.wide else self.k * self.repeats
        size = self.groups * self.blocks * per_block
        rows = rng.permutation(size) if self.order == "shuffled" else np.arange(size)
        for number, row in enumerate(np.array_split(rows, self.files)):
            block, arm = np.divmod(rng.permutation(row) if self.order == "daily" else row, per_block)
            group = block % self.groups if self.order == "daily" else block // self.blocks
            user = (block % self.users).astype(np.uint64)
            user = user * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(1)  # sparse, distinct
            columns = {
                "experiment": names.gather(group),
                "user": _uuids(user) if self.uuid else user.astype(int),
            }
            if self.wide:
                columns |= {name: self._values(rng, group, j) for j, name in enumerate(self.treatments)}
            else:
                arm %= self.k
                columns |= {
                    "variant": pl.Series(self.treatments).gather(arm),
                    "y": self._values(rng, group, arm),
                }
            if self.three_metrics:
                columns["rating"] = (self._values(rng, group, arm) + 3).round().clip(1, 5).astype(np.int8)
                columns["converted"] = (self._values(rng, group, arm) > 1.5).astype(np.int8)
            path = folder / (
                f"day={number + 100}/part.parquet" if self.order == "daily" else f"{number:05}.parquet"
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            pl.DataFrame(columns).write_parquet(path)

    def _values(self, rng: np.random.Generator, group: Any, arm: Any) -> Any:
        """Every tenth group has an effect. Rounding makes ties; quarters keep every tool's means exact."""
        values = rng.normal(size=len(group)) + (group % 10 == 0) * arm / self.k
        return (values * 4).round() / 4 if self.repeats > 1 else values.round(1)


def _uuids(ids: Any) -> pl.Series:
    words = np.stack([ids, ids * np.uint64(0xBF58476D1CE4E5B9)], axis=1)
    digits = np.frombuffer(words.tobytes().hex().encode(), "S1").reshape(-1, 32)
    return pl.Series(np.insert(digits, [8, 12, 16, 20], b"-", axis=1).view("S36").ravel()).cast(pl.String)


HEADLINE = Workload(30, 83_340, 4, "daily", files=30, uuid=True, three_metrics=True)
MAIN = [
    Workload(100_000, 25, 4, "clustered"),
    Workload(100_000, 25, 4),
    Workload(10, 250_000, 4),
    Workload(1_000, 500, 20),
]
AWKWARD = [Workload(10, 250_000, 4, uuid=True), Workload(1_000, 2_500, 4, files=5_000)]
OTHERS = [Workload(100_000, 25, 4, wide=True), Workload(100, 500, 200), Workload(1_000, 500, 4, repeats=5)]
SCATTERED = Workload(100_000, 250, 4, files=100)
BILLION = Workload(1_000, 250_000, 4, "daily", files=1_000, identical_days=True)
CSV = Workload(1_000, 500, 4)
