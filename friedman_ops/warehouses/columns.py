"""Which column of a warehouse's table holds each column of a result.

It is nearly always the one of the same name. But by the time that a release adds a column, a warehouse may
use its name for a by column or for a user's own, and earlier releases go on doing so. The added column then
gives way, and is stored as `result_<name>`. The choice rests only on a run's by columns and on the types in
the table, so a reader arrives at the same one as the writer did.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from friedman_ops.tables.schemas import STAMP, description_of, key_names, stored_key_names
from friedman_ops.warehouses.stored_format import SCHEMAS, Kind, fixed_kinds, original_kinds

ByKinds = Mapping[str, Kind]  # a result's by columns, under the names that the user gave


@dataclass(frozen=True)
class Column:
    """A column that a table has."""

    name: str  # as the warehouse spells it
    kind: str  # a Kind; or the warehouse's word for any other type, in upper case so that REAL is not real
    comment: str | None = None


Columns = Mapping[str, Column]  # in the table's order, by name in lower case


@dataclass(frozen=True)
class Place:
    """A column that a result needs, whether or not the table has it yet."""

    name: str  # as the warehouse spells it, or would
    kind: Kind
    is_optional: bool = False  # a later release added it, so writers and readers can do without
    description: str | None = None  # a by column has none

    @property
    def key(self) -> str:
        return self.name.lower()


def places(table: str, by: ByKinds, existing: Columns, spell: Callable[[str], str]) -> dict[str, Place]:
    """The place of each column, by its name in the result, in the order that a new table gets.

    `existing` is what the table has, and `spell` is how the warehouse spells a new column's name.
    """
    fixed, original = fixed_kinds(table), original_kinds(table)

    def spelled(name: str) -> str:
        column = existing.get(spell(name).lower())
        return column.name if column else spell(name)

    def has_other_type(name: str, kind: Kind) -> bool:
        column = existing.get(spell(name).lower())
        return column is not None and column.kind != kind

    keys = {}
    if table != "runs":
        names = zip(key_names(table, list(by)), stored_key_names(table, list(by)), by.values(), strict=True)
        for name, stored, kind in names:
            # The two names differ only beside an added column. If that came first, it keeps its type.
            keys[name] = Place(spelled(name if has_other_type(stored, kind) else stored), kind)

    own = {}
    taken = {key.key for key in keys.values()}
    for name, kind in fixed.items():
        stored, is_optional = name, name not in original
        while is_optional and (stored in taken or has_other_type(stored, kind)):
            stored = f"result_{stored}"
        own[name] = Place(spelled(stored), kind, is_optional, description_of(SCHEMAS[table].field(name)))
    return {name: own[name] for name in STAMP.names} | keys | own
