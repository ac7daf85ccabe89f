"""What the SQL warehouses add to their tables: views of the latest results and decisions.

A view names its columns, so it is replaced when its table gains one, unless a user has made it their own.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import starmap
from typing import ClassVar

from friedman_ops.errors import FriedmanError, OptionError, log
from friedman_ops.tables.info import SLICE_KEYS
from friedman_ops.tables.schemas import DECISIONS_VIEW, STAMP, description_of, key_names
from friedman_ops.warehouses import views
from friedman_ops.warehouses.columns import ByKinds, Column, Columns, Place
from friedman_ops.warehouses.records import SLICED, Tables, by_kinds_of, group_kinds
from friedman_ops.warehouses.sql_tables import SqlTables, owners_command
from friedman_ops.warehouses.stored_format import (
    fixed_kinds,
    original_kinds,
)
from friedman_ops.warehouses.views import VIEWS


class SqlWarehouse(SqlTables):
    star_views_break: ClassVar[bool] = False  # a view of `t.*` stops working when its table gains a column
    comments_on_views: ClassVar[bool] = True

    @abstractmethod
    def _definition(self, view: str) -> str | None:
        """The view's query, or None if it is no plain view or this role may not see it."""

    def _grow(self, tables: Tables) -> list[str]:
        if "latest" in self.catalog and {"evaluation", "as_of", "write_id"} - self.catalog["latest"].keys():
            raise self._foreign("latest", "it lacks the columns of the tests table")
        self._incoming = tables["runs"].row(0, named=True)
        warnings, by = super()._grow(tables), by_kinds_of(tables)
        stale = {
            view: refused
            for view, table in VIEWS.items()
            if table in self._changeable()
            and (refused := self._refresh(view, list(self._held(table, by).values())))
            and not self._missing(table, by)  # else the warning about the table has the view's command
        }
        if stale:
            obstacles = " ".join(dict.fromkeys(obstacle for obstacle, _ in stale.values()))
            statements = [statement for _, some in stale.values() for statement in some]
            warnings.append(
                f"view_not_updated: {' and '.join(self.prefix + view for view in stale)} in {self.target} "
                f"could not be brought up to date. {obstacles}"
                + (f"\n{owners_command(statements)}" if statements else "")
            )
        return warnings

    def _view_remedy(self, wanted: Mapping[str, Sequence[Place]]) -> list[str]:
        statements = []
        for view, table in VIEWS.items():
            if table in wanted:
                with suppress(OptionError):  # the view's name is too long
                    statements += self._view_update(view, wanted[table])
        return statements

    def _refresh(self, view: str, columns: Sequence[Place]) -> tuple[str, list[str]] | None:
        """Create a view, or add columns to it. If that is refused, give the reason and the statements."""
        statements: list[str] = []

        def refresh() -> None:
            statements.extend(self._view_update(view, columns))
            self._execute_all(statements)

        obstacle = self.refusal(refresh)
        if obstacle is None:
            if statements:
                self._learn_columns()
            return None
        if view == "decisions":
            is_stale = bool(statements) or view not in self.catalog
        else:
            is_stale = view not in self.catalog or bool(self._unshown(view, columns))
        return (obstacle, statements) if is_stale else None

    def _view_update(self, view: str, columns: Sequence[Place]) -> list[str]:
        """The statements that make a view show a result's columns, once its table has them."""
        if view == "decisions":
            return self._decisions_update(columns)
        selected = self._select_list(view, columns)
        return self._view_creation(view, f"SELECT {selected} {self._from_clause(view)}") if selected else []

    def _select_list(self, view: str, columns: Sequence[Place]) -> str | None:
        """What the view must select, or None to leave it as it is."""
        stored, shown = self._names_with(VIEWS[view], columns), self.catalog.get(view)
        if shown is None:
            return self._selected(stored.values())
        added = self._unshown(view, columns)
        kept = [stored[key] for key in shown if key in stored]
        is_outdated = bool(added) or len(kept) < len(shown)
        if not is_outdated and not self.star_views_break:
            return None
        present = self._present(view, added)
        if present is None:
            return None
        if not views.is_plain(present):  # the user's aliases and expressions stay
            return f"{present}, {self._selected(added)}" if added else None
        return self._selected([*kept, *added]) if is_outdated or present.endswith("*") else None

    def _present(self, view: str, added: Sequence[str] = ()) -> str | None:
        """What an existing view selects, or None if it is a user's. It then goes without `added`."""
        present = views.select_list(self._definition(view) or "", self._from_clause(view))
        if present is None and added:
            log.warning("%s is not as we made it, so it is left without %s.", self._label(view), added)
        return present

    def _unshown(self, view: str, columns: Sequence[Place]) -> list[str]:
        """The by columns and added columns that a view lacks. If it lacks another, a user took that out."""
        passed_over = {*self.catalog[view], *original_kinds(VIEWS[view])}
        return [place.name for place in columns if place.key not in passed_over]

    def _names_with(self, table: str, columns: Sequence[Place]) -> dict[str, str]:
        """The names of a table's columns once it has these too, in order, by their lower case."""
        existing = {key: column.name for key, column in self.catalog.get(table, {}).items()}
        return existing | {place.key: place.name for place in columns}

    def _selected(self, names: Iterable[str]) -> str:
        return ", ".join(f"t.{self._quote(name)}" for name in names)

    def _from_clause(self, view: str) -> str:
        if view == "decisions":
            return self._decisions_clause(self._decisions_by())
        return views.from_clause(view, self._table(VIEWS[view]), self._table("runs"))

    def _view_creation(self, view: str, query: str) -> list[str]:
        return [f"CREATE OR REPLACE VIEW {self._table(view)} AS {query}"]

    # The view of decisions. It groups by the by columns, so it must know those of every evaluation.

    def _decisions_update(self, columns: Sequence[Place]) -> list[str]:
        stored, shown = self._names_with("effects", columns), self.catalog.get("decisions")
        had = self._decisions_by()
        by = {key: column for key, column in had.items() if key in stored}
        added = {key: column for key, column in self._group_columns().items() if key not in had}
        by |= {key: added[key] for key in stored if key in added}
        names = [stored[key] for key in by if key in added]
        if shown is None:
            own = [stored[name] for name in DECISIONS_VIEW.names]
            selected = self._selected([*own[: len(STAMP)], *names, *own[len(STAMP) :]])
        elif by.keys() != had.keys() and (present := self._present("decisions", names)):
            if views.is_plain(present):
                present = self._selected(stored[key] for key in shown if key in stored)
            selected = f"{present}, {self._selected(names)}" if names else present
        else:
            return []
        return self._view_creation("decisions", f"SELECT {selected} {self._decisions_clause(by)}")

    def _decisions_by(self) -> Columns:
        shown = self.catalog.get("decisions", {})
        return {key: column for key, column in shown.items() if key not in DECISIONS_VIEW.names}

    def _group_columns(self) -> Columns:
        """The columns of `effects` that tell whole groups apart, in this result or in any that is stored."""
        fixed = fixed_kinds("effects")
        groupings = [(self._incoming["by_types"], SLICED in self._incoming["run_details"])]
        # Only `runs` can tell a by column that an earlier release brought from a column of the user's.
        explained = {*fixed, *self._decisions_by(), *(SLICE_KEYS if "decisions" in self.catalog else ())}
        if self.catalog.get("effects", {}).keys() - explained and "run_details" in self.catalog["runs"]:
            groupings += self._query(
                f"SELECT DISTINCT by_types, run_details LIKE '%{SLICED}%' AS is_sliced "
                f"FROM {self._table('runs')} WHERE effects_rows > 0"
            ).rows()
        return {
            place.key: Column(place.name, place.kind)
            for by in starmap(group_kinds, groupings)
            for place in map(self._places("effects", by).__getitem__, key_names("effects", list(by)))
            # A column that other results fill with their own values would split their groups.
            if fixed.get(place.key) != place.kind
        }

    def _decisions_clause(self, by: Columns) -> str:
        names = [f"e.{self._quote(column.name)}" for column in by.values()]
        partitions = list(map(self._partition, names, (column.kind for column in by.values())))
        return views.decisions_clause(self._table("effects"), self._table("runs"), names, partitions)

    def _partition(self, column: str, kind: str) -> str:
        """A column as PARTITION BY takes it."""
        return column

    # Comments

    def _descriptions(self, by: ByKinds) -> dict[str, dict[str, str | None]]:
        found = super()._descriptions(by)
        own = {field.name: description_of(field) for field in DECISIONS_VIEW}
        for view, table in VIEWS.items() if self.comments_on_views else ():
            if table in found and view in self.catalog and self._is_ours(view):
                found[view] = dict(own if view == "decisions" else found[table])
        return found

    def _is_ours(self, view: str) -> bool:
        with suppress(FriedmanError), self.guarded():
            return self._present(view) is not None
        return False
