"""Rows are brought into the blocks that a plain sort finds, whatever the keys look like."""

from uuid import UUID

import numpy as np
import polars as pl
import pytest

from friedman_ops.ranking import arrange
from friedman_ops.ranking.strings import as_word_pairs
from friedman_ops.runtime.kernels import scramble

AN_ID = "0f8fad5b-d9cb-469f-a165-70867728950e"


def assert_arranged(group, block, treatment, treatments=None):
    group, treatment = np.asarray(group, np.uint32), np.asarray(treatment, np.uint32)
    groups = int(group.max()) + 1
    found = arrange.arrange(group, groups, block, treatment, treatments or int(treatment.max()) + 1)
    assert np.array_equal(np.sort(found.row), np.arange(len(group)))
    assert np.array_equal(found.treatment, treatment[found.row])
    keys = pl.DataFrame({"group": group} | {f"key {i}": column for i, column in enumerate(block)})
    number = np.repeat(np.arange(len(found.block_start) - 1), np.diff(found.block_start))
    assert keys[found.row].with_columns(number=number).n_unique() == keys.n_unique() == number[-1] + 1
    assert np.array_equal(np.lexsort((found.treatment, number)), np.arange(len(group)))
    owner = np.repeat(np.arange(groups), np.diff(found.block_start[found.group_start]))
    assert np.array_equal(owner, group[found.row])


@pytest.mark.parametrize("k", [1, 2, 5, 32, 33, 70])
@pytest.mark.parametrize("groups", [1, 3, 400])
@pytest.mark.parametrize("repeats", [False, True])
def test_any_design(k, groups, repeats):
    rng = np.random.default_rng(k)
    block, treatment = np.divmod(rng.choice(50_000, 40_000, replace=repeats), k)
    assert_arranged(block % groups, [pl.Series(block // groups)], treatment)


def test_more_groups_times_treatments_than_32_bits_hold():
    rng = np.random.default_rng(0)
    group, treatment = rng.choice([0, 1 << 15, 1 << 16], 500), rng.choice([0, 1, 1 << 16], 500)
    assert_arranged(group, [pl.Series(rng.integers(0, 20, 500))], treatment)


def ids(spell):
    rng = np.random.default_rng(0)
    return [spell(UUID(bytes=rng.bytes(16))) for _ in range(300)]


@pytest.mark.parametrize(
    ("distinct", "packed"),
    [
        (ids(str), True),
        (ids(lambda one: str(one).upper()), True),
        (ids(lambda one: one.bytes), True),
        (["", "\0", "a", "a\0", "a" * 11, "a" * 12, "a" * 11 + "b"], True),
        (ids(str) + ids(lambda one: str(one).upper()), False),
        (ids(lambda one: one.hex), False),
        (["a" * 12, "a" * 13], False),
    ],
)
def test_text_keys_alone_and_beside_others(distinct, packed):
    rng = np.random.default_rng(1)
    column = pl.Series(distinct)
    chunks = [column.gather(rng.integers(0, len(column), 15_007))[7:] for _ in range(3)]
    user, day = pl.concat(chunks, rechunk=False), pl.Series(rng.integers(0, 3, 45_000))
    assert (as_word_pairs(user) is not None) == packed
    for block in ([user], [day, user], [user, day.cast(pl.Float64), day]):
        assert_arranged(rng.integers(0, 2, len(user)), block, rng.integers(0, 4, len(user)))


def test_no_changed_byte_of_a_uuid_is_lost():
    pairs = set()
    for place in range(len(AN_ID)):
        for byte in b"0123456789abcdef-/:@AG`gq \x00\xb0\xe1\xff":
            changed = AN_ID[:place].encode() + bytes([byte]) + AN_ID[place + 1 :].encode()
            if words := as_word_pairs(pl.Series([AN_ID.encode(), changed])):
                assert chr(byte) in ("-" if AN_ID[place] == "-" else "0123456789abcdef")
                pairs.add((words[0][1], words[1][1]))
    assert len(pairs) == 32 * 15 + 1


def test_two_keys_that_fold_to_one_word_stay_apart():
    first = np.array([1, 2], np.uint64)
    second = -np.array([scramble(word) for word in first], np.uint64)
    block = [pl.Series(key.view(np.int64)) for key in (first, second)]
    assert len(set(arrange._fold([arrange.own_words([key]) for key in block], 0))) == 1
    assert_arranged([0, 0], block, [0, 1])


def test_long_keys_with_one_hash_stay_apart(monkeypatch):
    """Real collisions are out of reach, so the first seed is made to collide."""
    real = arrange.hashed_words
    monkeypatch.setattr(
        arrange, "hashed_words", lambda key, seed: real(key if seed else [key[0] == ""], seed)
    )
    assert_arranged([0, 0], [pl.Series(["a long key, the first", "a long key, the second"])], [0, 1])
