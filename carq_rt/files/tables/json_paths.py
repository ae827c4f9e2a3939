"""Dotted paths into parsed JSON. A list that a path runs through gives one row for each item.

Data that nests past the limit raises RecursionError, as the JSON parser itself does.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.files.tables import limits

Path = tuple[str | int, ...]

_LONGEST_ROW = 64


class Branch(NamedTuple):
    """The values at a path, and for each list on the way, which outer row each item is from."""

    values: list[Any]
    lists: list[tuple[Path, NDArray[np.intp]]]


def name_of(path: Path) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def parse_path(text: str) -> Path:
    """``ues[0].snr`` and ``ues.0.snr`` both take the first item of a list."""
    keys = re.findall(r"[^.\[\]]+", text.removeprefix("$").replace("[*]", ""))
    return tuple(int(key) if re.fullmatch(r"[0-9]{1,9}", key) else key for key in keys)


def _is_row(item: Any) -> bool:
    return (
        type(item) is list
        and 1 < len(item) <= _LONGEST_ROW
        and not any(isinstance(cell, list | dict) for cell in item)
    )


def leaf_paths(nodes: list[Any], path: Path = (), depth: int = 0) -> Iterator[Path]:
    """The path of every plain value under `nodes`. A list of short lists is a table."""
    if depth > limits.MAX_NESTING:
        raise RecursionError
    members: dict[str | int, list[Any]] = {}
    items: list[Any] = []
    plain = False
    for node in nodes:
        if type(node) is dict:
            for key, value in node.items():
                members.setdefault(key, []).append(value)
        elif type(node) is list:
            items += node
        else:
            plain = plain or node is not None
    if plain or not (members or items):
        yield path
    for key, values in members.items():
        yield from leaf_paths(values, (*path, key), depth + 1)
    if len(items) > 1 and all(map(_is_row, items)):
        yield from ((*path, at) for at in range(max(map(len, items))))
    elif items:
        yield from leaf_paths(items, path, depth + 1)


def follow(roots: list[Any], path: Path) -> Branch:
    """The values at `path`, with None wherever a key or an item is absent."""
    branch = Branch(roots, [])
    for step, key in enumerate(path):
        branch = _spread(branch, path[:step], keep_rows=isinstance(key, int))
        branch = Branch([_member(node, key) for node in branch.values], branch.lists)
    return _spread(branch, path, keep_rows=False)


def _member(node: Any, key: str | int) -> Any:
    if type(node) is dict:
        return node.get(key if isinstance(key, str) else str(key))
    return node[key] if type(node) is list and isinstance(key, int) and key < len(node) else None


def _spread(branch: Branch, path: Path, *, keep_rows: bool) -> Branch:
    """Replace lists by their items, but for the innermost if a position is to be taken from it."""
    for _ in range(limits.MAX_NESTING + 1):
        nodes = branch.values
        lists = [node for node in nodes if type(node) is list]
        if not lists or (keep_rows and not any(node and type(node[0]) is list for node in lists)):
            return branch
        groups = [(node or [None]) if type(node) is list else [node] for node in nodes]
        outer = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        values = [item for group in groups for item in group]
        branch = Branch(values, [*branch.lists, (path, outer)])
    raise RecursionError


def beside(main: Branch, other: Branch) -> list[Any] | None:
    """A value of `other` for each row of `main`, or None if the two do not belong together."""
    shared = len(other.lists)
    if [path for path, _ in other.lists] == [path for path, _ in main.lists[:shared]]:
        rows = np.arange(len(main.values))
        for _, outer in reversed(main.lists[shared:]):
            rows = outer[rows]
        return [other.values[row] for row in rows.tolist()]
    parallel = len(other.lists) == len(main.lists) and all(
        np.array_equal(ours, theirs)
        for (_, ours), (_, theirs) in zip(main.lists, other.lists, strict=True)
    )
    return other.values if parallel else None
