"""A reproduction's results, as data and as text."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

WIDTH = 100
# A tuple is a pair such as normal / PVC; None is a figure that the source does not give.
Cell = str | int | float | tuple[float, ...] | None


@dataclass(frozen=True)
class Table:
    """Rows that start with their name. `key` names the table in JSON."""

    key: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int = 1

    def as_dict(self) -> dict[str, Any]:
        """The title, and each row's figures by column, unrounded."""
        rows = {row[0]: dict(zip(self.columns, row[1:], strict=True)) for row in self.rows}
        return {"title": self.title, "rows": rows}

    def __str__(self) -> str:
        lines = [["", *self.columns], *([self._text(cell) for cell in row] for row in self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        aligned = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
        ]
        return "\n".join([textwrap.fill(self.title, WIDTH), *aligned])

    def _text(self, cell: Cell) -> str:
        if isinstance(cell, tuple):
            return "/".join(map(self._text, cell))
        if isinstance(cell, float):
            return f"{cell:.{self.digits}f}"
        return "-" if cell is None else str(cell)


@dataclass(frozen=True)
class Reproduction:
    """One method's tables, and how our data and choices differ from the source's."""

    name: str
    source: str
    seeds: int
    quick: bool
    differences: Sequence[str]
    tables: Sequence[Table]

    def as_dict(self) -> dict[str, Any]:
        """The same, ready for JSON."""
        return {**vars(self), "tables": {table.key: table.as_dict() for table in self.tables}}

    def __str__(self) -> str:
        heading = f"{self.name}: {self.source}\nSeeds: {self.seeds}"
        if self.quick:
            heading += "\nA quick run on a few recordings: do not quote these figures."
        notes = [
            textwrap.fill(note, WIDTH, initial_indent="- ", subsequent_indent="  ")
            for note in self.differences
        ]
        closing = "\n".join(["Where ours differs from the source:", *notes])
        return "\n\n".join([heading, *map(str, self.tables), closing])
