"""What a format is. A marked one shows itself by a keyword, a tabular one by its columns' names or look."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from d2demu.world.errors import suggest
from d2demu.world.traces.evidence import Evidence
from d2demu.world.traces.records import Reading
from d2demu.world.traces.sheet import Sheet
from d2demu.world.traces.table import Column, Row, Table

Roles = dict[str, Column]
Layout = tuple[str, float]
"""The roles of the first columns, such as "time a b" ("-" for none), and the weight of the evidence for them."""


class Format:
    """A layout of files. `name` is what the `format` option calls it, and `kind` is what such a file holds."""

    name: ClassVar[str]
    kind: ClassVar[str]
    also: ClassVar[str | None] = None
    """Another kind that such a file can be read as."""
    takes: ClassVar[tuple[str, ...] | None] = None
    """The options that can change what is read, where they are fewer than the others of its kind take."""


class Marked(Format, ABC):
    """A format that finds its own way through a file."""

    @abstractmethod
    def recognises(self, sheet: Sheet) -> bool:
        """Tell whether a file bears this format's mark. It is not asked if the `format` option names the format."""

    @abstractmethod
    def read(self, sheet: Sheet) -> Reading:
        """Return what the file holds, or raise `sheet.text.error(...)`."""


class Tabular(Format, ABC):
    """A format whose rows are those of a table, with a role for each column that it uses."""

    needs: ClassVar[tuple[str, ...]]
    """The sets of roles that are each enough."""
    optional: ClassVar[tuple[str, ...]] = ()
    order: ClassVar[str] = ""
    """The roles of the columns, if this is the fixed layout of a known program or data set."""
    one_node: ClassVar[bool] = False
    """Whether a file is one node's, and so lacks a column that another format has."""

    def layouts(self, seen: Evidence) -> Iterator[Layout]:
        """Yield the customary orders of columns that the cells allow."""
        yield from ()

    @abstractmethod
    def read(self, table: Table, roles: Roles) -> Reading:
        """Return what the columns hold, or raise `table.error(...)`."""

    def role_for(self, table: Table, roles: Roles, spare: Column) -> str | None:
        """Return the role that a column left out of `roles` may have, if that would change what the rows mean."""
        return None

    def usual(self, table: Table) -> str:
        """Return the roles of a table's columns, where the `format` option names this format and nothing else does."""
        return self.order

    def is_named_by(self, table: Table) -> bool:
        """Tell whether a header can choose this format. A fixed layout leaves common names to the general format."""
        return not self.order

    def by_name(self, table: Table) -> Roles | None:
        """Return the columns that the `columns` option and the header give, if they are enough."""
        given = {role: _column(table, role, name) for role, name in (table.text.options.columns or {}).items()}
        for needed in map(str.split, self.needs):
            if given.keys() <= {*needed, *self.optional}:
                roles, rivals = _match(table, [*needed, *self.optional], given)
                if roles.keys() >= set(needed):
                    for role, rival in rivals.items():
                        example = f"columns = {{ {role} = {rival.place} }}"
                        raise table.text.error(
                            f'{roles[role]} and {rival} could both be "{role}". Choose, as in {example}.'
                        )
                    return roles
        return None


class Converted(Tabular, ABC):
    """A format that shows itself by a keyword, and whose rows become a table's, so that several files can be joined."""

    needs = ()
    roles: ClassVar[str]
    """The roles of the cells of a row."""

    @abstractmethod
    def recognises(self, sheet: Sheet) -> bool:
        """Tell whether a file bears this format's mark."""

    @abstractmethod
    def rows(self, sheet: Sheet) -> Iterator[Row]:
        """Yield a file's rows, or raise `sheet.text.error(...)`."""


def in_order(layout: str, columns: list[Column]) -> Roles:
    """Return the roles that a layout such as "lat lon - time" gives to the first columns."""
    return {role: column for role, column in zip(layout.split(), columns, strict=False) if role != "-"}


def _match(table: Table, wanted: list[str], given: Roles) -> tuple[Roles, Roles]:
    """Return a column for each role that has one, and a second for each role that has two."""
    roles, rivals = dict(given), {}
    for rank in (0, 1, 2):
        for role in (role for role in wanted if role not in roles):
            taken = {column.place for column in roles.values()}
            found = [c for c in table.columns if c.place not in taken and c.heading and c.heading.rank(role) == rank]
            if rank and role == "state":
                found = [column for column in found if column.values[0].lower() in ("up", "down")]
            if found:
                roles[role] = found[0]
            if len(found) > 1 and not (rank and wanted == ["id"]):
                rivals[role] = found[1]
    return roles, rivals


def _column(table: Table, role: str, name: str | int) -> Column:
    headings = {column.heading.written: column for column in table.columns if column.heading}
    by_place = {str(column.place): column for column in table.columns}
    by_name = {written.casefold(): column for written, column in headings.items()} | headings
    found = (
        by_place.get(str(name))
        if isinstance(name, int)
        else (by_place | by_name).get(name, by_name.get(name.casefold()))
    )
    if found is None:
        hint = suggest(name, headings) if headings and isinstance(name, str) else f"Give one of {', '.join(by_place)}."
        raise table.text.error(f'columns.{role} asks for column "{name}", which is absent or empty. {hint}')
    return found


def is_counter(column: Column) -> bool:
    """Tell whether a column could number the rows: from 0 or 1, each number once, or with rows repeated or moved."""
    numbers = column.plain
    if numbers is None or len(numbers) < 3 or 2 * len(numbers) <= len(column.codes) or (numbers % 1).any():
        return False
    return numbers.min() in (0, 1) and bool(numbers.max() - numbers.min() + 1 == len(numbers))


def as_option(roles: Roles) -> str:
    """Return the `columns` option that gives these roles."""
    return f"columns = {{ {', '.join(f'{role} = {column.place}' for role, column in roles.items())} }}"


@dataclass(frozen=True)
class Guess:
    """One way to read a table."""

    format: Tabular
    roles: Roles
    weight: float

    def __str__(self) -> str:
        named = f'format = "{self.format.name}", ' if self.format.order else ""
        return f"{self.format.kind} with {named}{as_option(self.roles)}"
