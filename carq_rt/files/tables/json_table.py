"""JSON as a table: one document, JSON Lines, or documents one after another.

A column is a dotted path into the parsed data. A list that a path runs through gives one row for
each item.
"""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import msgspec
import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.encoding import decode_text
from carq_rt.files.tables import limits
from carq_rt.files.tables.byte_source import Block, Source
from carq_rt.files.tables.cell_notation import is_number, printable, quote
from carq_rt.files.tables.column_names import NameTest, matching
from carq_rt.files.tables.table import PEEKED_ROWS, Cells, MemoryTable, Rows, Table, Texts

Path = tuple[str | int, ...]
Curve = dict[str, Any]
# The values at a path, and for each level of lists on the way, the length of each list.
Branch = tuple[list[Any], list[list[int]]]

_LONGEST_ROW = 64
_FILLER = r"(?:[\s,\x1e]|(?:#|//|```).*(?:\n|$))*+"
_BETWEEN = re.compile(_FILLER)
# A bracket may also open a time stamp or a title, so what follows it has to look like JSON.
_START = re.compile(
    rf"{_FILLER}(?:\{{|\[\s*(?:[\[{{\"\]]|null|NaN|-?Infinity|-?\d[\d.eE+-]*\s*(?:,|\]\s*$)))"
)
_DECODER = json.JSONDecoder()


def is_json(source: Source) -> bool:
    return bool(_START.match(source.head_text[: 1 << 16]))


class JsonTable(Table):
    """JSON Lines are read block by block. Anything else is held in memory whole."""

    row_word = "sample"

    def __init__(self, source: Source) -> None:
        by_lines = _is_json_lines(source.head_text)
        if by_lines:
            first = next(source.blocks())
        else:
            text = decode_text(source.read_bytes(limits.MAX_JSON_BYTES), source.origin)
            first = Block(text, 1, last=True)
        super().__init__(source.origin, "JSON Lines" if by_lines else "JSON", [])
        self._source = source
        self._streamed = not first.last
        roots = self._decode(first)
        self._roots = [_with_listed_columns(roots[0])] if len(roots) == 1 else roots
        self._paths: dict[Path, int] = {}
        self._joined: set[int] = set()
        self._learn(self._roots)

    def _decode(self, block: Block) -> list[Any]:
        # msgspec is several times quicker. Python's parser takes NaN, and tells where it fails.
        with suppress(ValueError, RecursionError, msgspec.DecodeError):
            return msgspec.json.Decoder().decode_lines(block.text)
        text = block.text
        at = 0
        roots = []
        try:
            while (at := _skip(text, at)) < len(text):
                root, at = _DECODER.raw_decode(text, at)
                roots.append(root)
        except json.JSONDecodeError as error:
            place = f"line {block.first_line + error.lineno - 1}"
            rest = text[error.pos :].strip()
            cut = block.last and "\n" not in rest and not rest.endswith(("}", "]"))
            if not (roots and cut):
                cause = "cut short" if cut else f"{error.msg}, character {error.colno}"
                raise InputError(f"{self.origin}, {place}: not valid JSON ({cause})") from None
            self.warnings.append(f"{place}: left out the last record because it is cut short")
        except RecursionError:
            limits.check_nesting(self.origin, math.inf)
        except ValueError:
            raise InputError(f"{self.origin} has a number too long to read") from None
        return roots

    def _batches(self) -> Iterable[list[Any]]:
        return map(self._decode, self._source.blocks()) if self._streamed else [self._roots]

    def roots(self) -> Iterator[Any]:
        """Each document in the file, parsed. The limit on nesting is checked first."""
        for roots in self._batches():
            self._learn(roots)
            yield from roots

    def _learn(self, nodes: list[Any], path: Path = (), depth: int = 0) -> None:
        """Make a column of each plain value under `nodes`. A list of short lists is a table."""
        limits.check_nesting(self.origin, depth)
        members: dict[str, list[Any]] = {}
        items: list[Any] = []
        plain = False
        if depth == 0 and len(nodes) > 1:
            nodes = [nodes]  # Several documents count as one list.
        for node in nodes:
            if type(node) is dict:
                for key, value in node.items():
                    members.setdefault(key, []).append(value)
            elif type(node) is list:
                items += node
            else:
                plain = plain or node is not None
        if plain or not (members or items):
            self._add(path)
        for key, values in members.items():
            self._learn(values, (*path, key), depth + 1)
        if len(items) > 1 and all(map(_is_short_row, items)):
            for at in range(max(map(len, items))):
                self._add((*path, at))
        elif items:
            self._learn(items, path, depth + 1)

    def _add(self, path: Path) -> int:
        if path not in self._paths:
            self._paths[path] = len(self.names)
            limits.check(self.origin, len(self._paths), limits.MAX_COLUMNS, "different keys")
            self.names.append(_path_name(path))
        return self._paths[path]

    def find(self, wanted: str | int) -> int:
        """``ues[0].snr`` and ``ues.0.snr`` both take the first item of a list."""
        parts = re.findall(r"[^.\[\]]+", str(wanted).removeprefix("$").replace("[*]", ""))
        path = tuple(int(key) if re.fullmatch(r"[0-9]{1,9}", key) else key for key in parts)
        keys = tuple(key for key in path if isinstance(key, str))
        indexed = keys != path and keys in self._paths and not str(wanted).strip().isdecimal()
        if indexed and len(matching(self.names, wanted)) != 1:
            return self._add(path)
        # In a long file, a key may first appear after the part that gave the names.
        if not matching(self.names, wanted):
            for roots in self._batches():
                self._learn(roots)
                if matching(self.names, wanted):
                    break
        return super().find(wanted)

    def _follow(self, roots: list[Any], position: int) -> Branch:
        """A column's values, with None wherever a key or an item is absent."""
        values = roots
        lengths = []
        for key in (*list(self._paths)[position], None):
            # Replace lists by their items. Keep the innermost lists if the key is an index.
            while lists := [node for node in values if type(node) is list]:
                if isinstance(key, int) and not any(x and type(x[0]) is list for x in lists):
                    break
                groups = [(node or [None]) if type(node) is list else [node] for node in values]
                lengths.append([len(group) for group in groups])
                limits.check_nesting(self.origin, len(lengths))
                values = [item for group in groups for item in group]
                if key is None and 1 < len(groups) < len(values):
                    self._joined.add(position)
            if key is not None:
                values = [_member(node, key) for node in values]
        return values, lengths

    def peek(self, position: int) -> Texts:
        values, _ = self._follow(self._roots, position)
        return Texts.of(map(_cell_text, values[:PEEKED_ROWS]))

    def lines_up(self, position: int, other: int) -> bool:
        _, ours = self._follow(self._roots, position)
        _, theirs = self._follow(self._roots, other)
        return ours[: len(theirs)] == theirs

    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        done = 0
        lead = positions[0]
        for roots in self._batches():
            branches = {at: self._follow(roots, at) for at in positions}
            rows, nesting = branches[lead]
            columns = {}
            for at, (values, lengths) in branches.items():
                if nesting[: len(lengths)] != lengths:
                    raise InputError(f"{self.origin}: the columns in use differ in length")
                # A value outside a list is repeated for each of its items.
                places = reduce(np.repeat, nesting[len(lengths) :], np.arange(len(values)))
                columns[at] = _cells(values, as_text=at in labels)[places]
            yield Rows(self, columns, done + 1 + np.arange(len(rows)))
            done += len(rows)
        if lead in self._joined:
            self.warnings.append(
                f"column {self.label(lead)} holds several lists, which were joined end to end; "
                f"for one item of each, give `--column '{printable(self.names[lead])}[0]'`"
            )


def _is_json_lines(head: str) -> bool:
    line, _, rest = head[_skip(head, 0) :].partition("\n")
    with suppress(ValueError, RecursionError):
        return bool(_DECODER.raw_decode(line) and rest.strip())
    return False


def _skip(text: str, at: int) -> int:
    match = _BETWEEN.match(text, at)
    return match.end() if match else at


def _with_listed_columns(root: Any) -> Any:
    """pandas writes each column of a table as an object whose keys are the rows' numbers."""
    if type(root) is not dict or not root:
        return root
    columns = list(root.values())
    for column in columns:
        if type(column) is not dict or list(column) != list(columns[0]):
            return root
        if not _is_flat(list(column.values())):
            return root
    if not all(map(str.isdecimal, columns[0])):
        return root
    return {name: list(column.values()) for name, column in root.items()}


def _path_name(path: Path) -> str:
    """A name such as ``ues[0].snr``. A path of indexes alone has no name."""
    if all(isinstance(key, int) for key in path):
        return ""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def _is_short_row(node: Any) -> bool:
    return type(node) is list and 1 < len(node) <= _LONGEST_ROW and _is_flat(node)


def _is_flat(node: Any) -> bool:
    """Whether `node` is a plain value, or a list of them."""
    return {dict, list}.isdisjoint(map(type, node if type(node) is list else [node]))


def _member(node: Any, key: str | int) -> Any:
    if type(node) is dict:
        return node.get(key if isinstance(key, str) else str(key))
    if type(node) is list and isinstance(key, int) and key < len(node):
        return node[key]
    return None


def _cells(values: list[Any], *, as_text: bool) -> Cells:
    if not as_text and set(map(type, values)) <= {int, float, type(None)}:
        with suppress(OverflowError):
            return np.array(values, dtype=np.float64)
    return Texts.of(map(_cell_text, values))


def _cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if type(value) is float:
        # `1.234` could be read as 1234, but `1.234e0` cannot.
        return repr(value) if len(repr(value).partition(".")[2]) != 3 else f"{value!r}e0"
    if value is None:
        return ""
    return "{...}" if isinstance(value, dict) else json.dumps(value)


def read_curves(source: Source, known: NameTest, label: str) -> MemoryTable:
    """JSON that holds many short series, such as a curve for each mode, as a row for each point.

    In ``{"MCS": {"3": {"SNR": [0, 1], "BLER": [0.9, 0.1]}}}`` the key ``3`` is data, not a name.
    That gives two rows, with the columns MCS, SNR and BLER. A plain value applies to every curve
    that is nested in the same object. `known` tells the names of columns from keys that are data,
    which go in `label`.
    """

    def walk(node: Any, name: str, outer: Curve) -> Iterator[Curve]:
        if _is_flat(node):
            yield outer | {name: node}
        elif type(node) is list:
            for number, item in enumerate(node):
                # The rows of a matrix are curves, known only by their place.
                row = {label: number} if type(item) is list else {}
                yield from walk(item, name, outer | row)
        elif _has_data_as_keys(node, name, known):
            for key, item in node.items():
                numbered = is_number(key) and not _is_flat(item)
                named = name and (numbered or (label in outer and not known(name)))
                place = {name if named else label: key}
                yield from walk(item, name if _is_flat(item) else "", outer | place)
        else:
            nested = {key: item for key, item in node.items() if not _is_flat(item)}
            own = outer | {key: item for key, item in node.items() if key not in nested}
            inner = [curve for key, item in nested.items() for curve in walk(item, key, own)]
            # Objects with only settings add their values to this level's curve.
            curves = [curve for curve in inner if any(map(known, curve.keys() - own.keys()))]
            if curves:
                yield from curves
            else:
                yield {key: value for curve in [*inner, own] for key, value in curve.items()}

    def has_known_array(curve: Curve) -> bool:
        return any(type(value) is list and known(name) for name, value in curve.items())

    document = JsonTable(source)
    found = [curve for root in document.roots() for curve in walk(root, "", {})]
    # Settings beside the curves have no arrays, or no known names.
    found = [curve for curve in found if any(map(known, curve))] or found
    found = [curve for curve in found if has_known_array(curve)] or found
    columns: dict[str, list[str]] = {name: [] for curve in found for name in curve}
    rows = 0
    for curve in found:
        arrays = {name: len(value) for name, value in curve.items() if type(value) is list}
        arrays = {name: size for name, size in arrays.items() if known(name)} or arrays
        if len(set(arrays.values())) > 1:
            sizes = " and ".join(f"{quote(k)} has {n}" for k, n in list(arrays.items())[:4])
            raise InputError(f"{source.origin}: a curve's arrays differ in length: {sizes}")
        size = max(arrays.values(), default=1)
        rows += size
        limits.check(source.origin, rows * len(columns), limits.MAX_SERIES_CELLS, "cells")
        for name, column in columns.items():
            value = curve.get(name)
            values = value if type(value) is list else [value] * size
            column += map(_cell_text, values) if len(values) == size else [""] * size
    table = MemoryTable(source.origin, "JSON", list(columns.items()))
    table.warnings = document.warnings
    return table


def _has_data_as_keys(node: dict[str, Any], name: str, known: NameTest) -> bool:
    if any(map(known, node)) or not all(type(item) in (dict, list) for item in node.values()):
        return False
    several = len(node) > 1 and not any(map(_is_flat, node.values()))
    return several or known(name) or all(map(is_number, node))
