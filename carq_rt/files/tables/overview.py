"""A table's columns as a few lines of text, for a user who has to choose among them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import printable
from carq_rt.files.tables.column_values import as_texts, loose_numbers
from carq_rt.files.tables.table import Table

_MOST_SHOWN, _WIDEST_VALUES = 24, 30


def choice_needed(table: Table, why: str, option: str, likely: Sequence[int] = ()) -> InputError:
    """An error that shows the columns. If there are many, the `likely` ones are among them."""
    shown = sorted(list(dict.fromkeys([*likely, *range(len(table.names))]))[:_MOST_SHOWN])
    rows = [("", "name", "first values", "range"), *(_row(table, at) for at in shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if more := len(table.names) - len(shown):
        lines.append(f"  and {more:,} more")
    return InputError("\n".join([f"{table.origin} {why}; choose with {option}", *lines]))


def _row(table: Table, position: int) -> tuple[str, str, str, str]:
    distinct, codes = as_texts(cells := table.peek(position))
    first = printable(", ".join(distinct[code].strip() or "-" for code in codes[:3]))
    numbers = loose_numbers(cells)
    known = numbers[~np.isnan(numbers)]
    span = f"{known.min():.6g} to {known.max():.6g}" if 2 * len(known) > len(numbers) else ""
    return str(position + 1), printable(table.names[position]), first[:_WIDEST_VALUES], span
