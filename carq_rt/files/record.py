"""The base of every stored record, and the step from parsed JSON or TOML to records."""

from __future__ import annotations

import re
from typing import Any, TypeVar

import msgspec

from carq_rt.errors import InputError, require_integer, require_number, suggest

T = TypeVar("T")


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Frozen data that validates itself in ``__post_init__``, whether built or loaded.

    The checks also turn NumPy scalars into plain numbers, so any record can be saved.
    """

    def _store(self, name: str, value: object) -> None:
        msgspec.structs.force_setattr(self, name, value)

    def _number(self, name: str, low: float, high: float, *, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            self._store(name, require_number(name, value, low, high))

    def _integer(self, name: str, low: int, high: int) -> None:
        self._store(name, require_integer(name, getattr(self, name), low, high))

    def _sequence(self, name: str, kind: type) -> None:
        items = getattr(self, name)
        if not isinstance(items, list | tuple) or not all(isinstance(i, kind) for i in items):
            raise InputError(f"`{name}` must be a sequence of {kind.__name__}")
        self._store(name, tuple(items))


def check_version(version: object, newest: int, origin: object) -> None:
    """Refuse a stored format version that this release cannot read."""
    if type(version) is not int or version < 1:
        raise InputError(f"{origin}: `version` must be a bare number, such as {newest}")
    if version > newest:
        raise InputError(
            f"{origin}: `version` is {version}, but this carq-rt reads up to {newest}; upgrade it"
        )


def to_record(data: object, kind: type[T], origin: str) -> T:
    """Validate parsed `data` as a `kind`. Errors name `origin` and the path of the field."""
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$")
        path = path.strip(".`")
        if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
            cause = f"unknown key `{unknown[1]}`; {suggest(unknown[1], _keys_at(kind, path))}"
        raise InputError(f"{origin}: {f'in `{path}`: ' if path else ''}{cause}") from None


def _keys_at(kind: type, path: str) -> list[str]:
    import msgspec.inspect

    def fields(node: Any) -> list[Any]:
        """Those of a record, or of the records in a list or a union."""
        inner = [node.item_type] if hasattr(node, "item_type") else getattr(node, "types", ())
        return [*getattr(node, "fields", ()), *(field for part in inner for field in fields(part))]

    found = fields(msgspec.inspect.type_info(kind))
    for name in re.findall(r"[A-Za-z_]\w*", path):
        found = [inner for field in found if field.name == name for inner in fields(field.type)]
    return list(dict.fromkeys(field.name for field in found))
