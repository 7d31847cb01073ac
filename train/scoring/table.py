"""Scores in aligned columns."""

from collections.abc import Sequence


def table(rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: names, then figures. A float has two decimals and None is a dash."""
    cells = [[_cell(value) for value in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
    )


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
