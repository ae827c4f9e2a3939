"""Which column each field belongs in, when a row has more or fewer fields than the table.

A row is read twice, with the gap or the surplus as far right as it can be and as far left. A
column is certain if both readings put the same field in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from carq_rt.files.delimited.layout_detection import field_kind
from carq_rt.files.delimited.line_splitting import SPACES, split_line
from carq_rt.files.tables.time_stamps import with_quoted_dates

# For each column, the position of its field in the row, or None for a gap.
Reading = Sequence[int | None]


def place_fields(line: str, delimiter: str, width: int, example: str) -> list[str | None] | None:
    """Each column's cell, None where it is uncertain. `example` is a regular line.

    Returns None if `line` fits in no way.
    """
    fields = split_line(line, delimiter)
    if len(fields) > width and '"' not in line:
        fields = split_line(with_quoted_dates(line), delimiter)
    left: Reading | None = None
    right: Reading | None = None
    if (surplus := len(fields) - width) == 0:
        return [*fields]
    if delimiter != SPACES:
        blanks = [at for at, field in enumerate(fields) if not field]
        if 0 < surplus <= len(blanks):
            everything = {*range(len(fields))}
            left = sorted(everything.difference(blanks[-surplus:]))
            right = sorted(everything.difference(blanks[:surplus]))
    elif len(model := split_line(example, delimiter)) == width:
        left = right = _by_alignment(line, fields, example, model)
        if not left and (mirrored := _by_kind(fields[::-1], model[::-1])):
            left = _by_kind(fields, model)
            right = [None if at is None else len(fields) - 1 - at for at in reversed(mirrored)]
    if not (left and right):
        return None
    pairs = zip(left, right, strict=True)
    return [None if at != other else "" if at is None else fields[at] for at, other in pairs]


def _spans(line: str, fields: list[str]) -> list[tuple[int, int]]:
    spans = [(0, 0)]
    for field in fields:
        start = line.find(field, spans[-1][1])
        spans.append((start, start + len(field)))
    return spans[1:]


def _by_alignment(line: str, fields: list[str], example: str, model: list[str]) -> Reading | None:
    """In columns padded with spaces, a field starts or ends where its column does."""
    columns = _spans(example, model)
    starts, ends = ({span[side]: at for at, span in enumerate(columns)} for side in (0, 1))
    places = [ends.get(end, starts.get(start, -1)) for start, end in _spans(line, fields)]
    if "  " not in line or any(a >= b for a, b in pairwise([-1, *places])):
        return None
    placed = {column: at for at, column in enumerate(places)}
    return [placed.get(column) for column in range(len(model))]


def _by_kind(fields: list[str], model: list[str]) -> Reading | None:
    """From the left, numbers go where `model` has numbers, and words where it has words."""
    ours, theirs = ([field_kind(field) == "word" for field in row] for row in (fields, model))
    reading: list[int | None] = []
    at = 0
    for is_word in theirs:
        while len(fields) - at > len(model) - len(reading) and ours[at] != is_word:
            at += 1
        fits = at < len(fields) and ours[at] == is_word
        reading.append(at if fits else None)
        at += fits
    return reading if len(model) - reading.count(None) == min(len(fields), len(model)) else None
