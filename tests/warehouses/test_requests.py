"""Requests to an object store, counted in the log of the S3 emulator.

FRIEDMAN_RUNS sets how many daily runs the longer history has. With `-s`, the test prints its counts.
"""

import os
import re
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from pathlib import Path

import pytest

import friedman_ops as fo
from tests import emulators
from tests.warehouses.results import assert_same, make_result

pytestmark = pytest.mark.slow

# Delta's upkeep comes round every ten commits, so counts are compared at the same point of that cycle.
FEW, MANY = 15, int(os.environ.get("FRIEDMAN_RUNS", "35"))


@pytest.fixture(scope="module")
def log(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("counted") / "server.log"


@pytest.fixture(scope="module")
def s3_endpoint(log: Path) -> Iterator[str]:
    with emulators.s3_emulator(log.parent) as port:
        yield f"http://127.0.0.1:{port}"


def test_requests_for_a_write_and_a_read_do_not_grow_with_the_runs(folder_store, s3, log):
    result = make_result(options={"planned_blocks": 100})  # which has a write look at every earlier run
    scheme = folder_store.uri.partition("+")[0]

    def requests(action: Callable[[], object]) -> int:
        start = log.stat().st_size
        action()
        return len(re.findall(rb'HTTP/1\.1\S*" \d{3}', log.read_bytes()[start:]))

    def measure(first: int, runs: int) -> list[int]:
        """The history grows on a local disk, which is quicker, and a copy of it is uploaded."""
        days = [date(2025, 1, 1) + timedelta(day) for day in range(first, runs + 2)]
        for day in days[:-2]:
            folder_store.write(result, as_of=day)
        for file in filter(Path.is_file, folder_store.root.rglob("*")):
            key = f"{runs}/{file.relative_to(folder_store.root)}"
            s3.client.put_object(Bucket=s3.bucket, Key=key, Body=file.read_bytes())
        uri, place = (
            f"{scheme}+{s3.url}/{runs}",
            {"evaluation": "checkout", "storage_options": s3.storage_options},
        )
        fo.write(result, uri, as_of=days[-2], **place)  # the first write to a copy renews Parquet's index
        return [
            requests(lambda: fo.write(result, uri, as_of=days[-1], **place)),
            requests(lambda: assert_same(fo.read(uri, **place), result)),
        ]

    few, many = measure(0, FEW), measure(FEW, MANY)
    print(f"\n{scheme}: a write and a read take {few} requests after {FEW} runs, and {many} after {MANY}")
    for early, late in zip(few, many, strict=True):
        assert 0 < late <= early + 10
