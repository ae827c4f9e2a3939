"""JSON: one document, JSON Lines, or documents one after another."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import msgspec
import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.encoding import decode_utf8
from carq_rt.files.tables import json_paths, limits
from carq_rt.files.tables.byte_source import Block, Source, check_unpacked_size
from carq_rt.files.tables.cell_notation import printable
from carq_rt.files.tables.json_paths import Path, follow
from carq_rt.files.tables.table import PEEKED_ROWS, Cells, Chunk, Table, Texts, counting, no_data

_FILLER = r"(?:[\s,\x1e]|(?:#|//|```).*(?:\n|$))*+"
_BETWEEN = re.compile(_FILLER)
# A bracket may also open a time stamp or a title, so what follows it has to look like JSON.
_START = re.compile(
    rf"{_FILLER}(?:\{{|\[\s*(?:[\[{{\"\]]|null|NaN|-?Infinity|-?\d[\d.eE+-]*\s*(?:,|\]\s*$)))"
)
_QUICK = msgspec.json.Decoder()
_DECODER = json.JSONDecoder()


def is_json(source: Source) -> bool:
    return bool(_START.match(source.head_text[: 1 << 16]))


class JsonTable(Table):
    """JSON Lines are read block by block. Anything else is held in memory whole."""

    has_scalars = True

    def __init__(self, source: Source) -> None:
        super().__init__(source.origin, "JSON", [])
        self._source = source
        first = next(source.blocks()) if self._is_json_lines() else None
        self._streamed = first is not None and not first.last
        self._roots = self._decode(first or self._whole())
        if not self._roots:
            raise no_data(source.origin)
        if len(self._roots) == 1:
            self._roots = [_with_listed_columns(self._roots[0])]
        self._paths: list[Path] = []
        self.form = "JSON Lines" if first else "JSON"
        self._learn(self._roots)

    def _is_json_lines(self) -> bool:
        head = self._source.head_text
        line, _, rest = head[_skip(head, 0) :].partition("\n")
        with suppress(ValueError, RecursionError):
            _DECODER.raw_decode(line)
            return bool(rest.strip())
        return False

    def _whole(self) -> Block:
        size = 0 if self._source.packed else self._source.size
        check_unpacked_size(self.origin, size, size, limits.MAX_JSON_BYTES)
        data = self._source.read_bytes(limits.MAX_JSON_BYTES)
        if self._source.encoding not in (None, "utf-8"):
            data = data.decode(str(self._source.encoding), "replace").encode()
        return Block(data.rstrip(b"\0"), 1, last=True)

    @contextmanager
    def nesting(self) -> Iterator[None]:
        try:
            yield
        except RecursionError:
            raise InputError(
                f"{self.origin} nests over {limits.MAX_NESTING} levels deep, the limit; "
                "is it the right file?"
            ) from None

    def _decode(self, block: Block) -> list[Any]:
        # msgspec is several times quicker. Python's parser takes NaN, and tells where it fails.
        with self.nesting(), suppress(ValueError, msgspec.DecodeError):
            return _QUICK.decode_lines(block.data)
        text = decode_utf8(block.data)
        roots: list[Any] = []
        at = _skip(text, 0)
        while at < len(text):
            try:
                with self.nesting():
                    root, at = _DECODER.raw_decode(text, at)
            except json.JSONDecodeError as error:
                line = block.first_line + error.lineno - 1
                rest = text[error.pos :].strip()
                cut = block.last and "\n" not in rest and not rest.endswith(("}", "]"))
                if roots and cut:
                    self.warn(f"line {line}: left out the last record, as it is cut short")
                    break
                remedy = "the file seems cut short; complete it" if cut else "correct it"
                if text.encode() not in block.data:
                    remedy += ", and save the file as UTF-8"
                raise InputError(
                    f"{self.origin}, line {line}, character {error.colno}: not valid JSON "
                    f"({error.msg.removesuffix(' at')}); {remedy}"
                ) from None
            except InputError:
                raise
            except ValueError:
                raise InputError(f"{self.origin} has a number too long to read") from None
            roots.append(root)
            at = _skip(text, at)
        return roots

    def _batches(self) -> Iterable[list[Any]]:
        return map(self._decode, self._source.blocks()) if self._streamed else [self._roots]

    def roots(self) -> Iterator[Any]:
        """Each document in the file, parsed. None nests past the limit."""
        for roots in self._batches():
            self._learn(roots)
            yield from roots

    def _learn(self, roots: list[Any]) -> None:
        known = set(self._paths)
        with self.nesting():
            for path in json_paths.leaf_paths([roots] if len(roots) > 1 else roots):
                if path not in known:
                    known.add(path)
                    self._add(path)

    def _add(self, path: Path) -> int:
        if len(self._paths) == limits.MAX_COLUMNS:
            raise InputError(
                f"{self.origin} has over {limits.MAX_COLUMNS:,} different keys, the limit; "
                "write the samples as a list"
            )
        self._paths.append(path)
        unnamed = all(isinstance(key, int) for key in path)
        self.names.append("" if unnamed else json_paths.name_of(path))
        return len(self.names) - 1

    def find(self, wanted: str | int) -> int:
        with suppress(InputError):
            return super().find(wanted)
        path = json_paths.parse_path(str(wanted))
        keys = tuple(key for key in path if isinstance(key, str))
        if keys != path and keys in self._paths and not str(wanted).strip().isdecimal():
            return self._add(path)
        # In a long file, a key may first appear after the part that gave the names.
        for roots in self._batches() if self._streamed else ():
            self._learn(roots)
            with suppress(InputError):
                return super().find(wanted)
        return super().find(wanted)

    def _follow(self, roots: list[Any], position: int) -> json_paths.Branch:
        with self.nesting():
            return follow(roots, self._paths[position])

    def peek(self, position: int) -> Cells:
        return _cells(self._follow(self._roots, position).values[:PEEKED_ROWS], as_text=False)

    def lines_up(self, position: int, other: int) -> bool:
        main, branch = (self._follow(self._roots, at) for at in (position, other))
        return json_paths.beside(main, branch) is not None

    def _warn_of_joined_lists(self, branch: json_paths.Branch, position: int) -> None:
        path, outer = branch.lists[-1] if branch.lists else (None, np.zeros(1))
        if path == self._paths[position] and 0 < outer[-1] < len(outer) - 1:
            self.warn(
                f"column {self.label(position)} holds several lists, which were joined end to end; "
                f"for one item of each, give --column '{printable(self.names[position])}[0]'"
            )

    def chunks(self, positions: Sequence[int], as_text: Collection[int] = ()) -> Iterator[Chunk]:
        done = 0
        for roots in self._batches():
            main = self._follow(roots, positions[0])
            self._warn_of_joined_lists(main, positions[0])
            columns = {positions[0]: _cells(main.values, positions[0] in as_text)}
            for at in positions[1:]:
                values = json_paths.beside(main, self._follow(roots, at))
                if values is None:
                    raise self.mismatch(positions[0], at)
                columns[at] = _cells(values, at in as_text)
            yield Chunk(columns, counting(done + 1))
            done += len(main.values)


def _with_listed_columns(root: Any) -> Any:
    """pandas writes each column of a table as an object whose keys are the rows' numbers."""
    if type(root) is not dict or not all(type(column) is dict for column in root.values()):
        return root
    rows = list(next(iter(root.values()), ()))
    if all(map(str.isdecimal, rows)) and all(
        list(column) == rows and {dict, list}.isdisjoint(map(type, column.values()))
        for column in root.values()
    ):
        return {name: list(column.values()) for name, column in root.items()}
    return root


def _skip(text: str, at: int) -> int:
    match = _BETWEEN.match(text, at)
    return match.end() if match else at


def _cells(values: list[Any], as_text: bool) -> Cells:
    if not as_text and set(map(type, values)) <= {int, float, type(None)}:
        with suppress(OverflowError):
            return np.array(values, dtype=np.float64)
    return Texts.of(map(cell_text, values))


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if type(value) is float:
        # With an exponent, no rule about thousands can touch the decimal point.
        return repr(value) if len(repr(value).partition(".")[2]) != 3 else f"{value!r}e0"
    return "" if value is None else "{...}" if isinstance(value, dict) else json.dumps(value)
