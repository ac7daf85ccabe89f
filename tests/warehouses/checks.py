"""Assertions about errors and stored rows."""

import traceback

import pytest

import friedman_ops as fo
from friedman_ops.errors import UnavailableError
from tests.warehouses.results import assert_same, make_result, rows_for
from tests.warehouses.stores import TABLES, Store


def refused(match: str):
    """An error that the operator must not retry."""
    return pytest.raises(
        fo.WarehouseError, match=match, check=lambda error: not isinstance(error, UnavailableError)
    )


def assert_conceals(error: BaseException, *secrets: str) -> None:
    """Also in the errors behind it, hidden or not."""
    texts, link = [], error
    while link is not None:
        texts += traceback.format_exception_only(link)
        link = link.__cause__ or link.__context__
    assert [secret for secret in secrets if secret in "".join(texts)] == []


def assert_only(store: Store, mark: int, groups: int) -> None:
    """The tables hold one write's rows, each once, also for a reader from outside."""
    assert_same(store.read(), make_result(mark, groups))
    ids = [store.values(table, "write_id") for table in TABLES]
    assert list(map(len, ids)) == rows_for(groups)
    assert len(set().union(*ids)) == 1
