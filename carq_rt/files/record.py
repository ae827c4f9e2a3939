"""The base of every stored record, and the step from parsed JSON or TOML to records."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import msgspec

from carq_rt.errors import (
    InputError,
    require_choice,
    require_integer,
    require_number,
    require_type,
    suggest,
)

T = TypeVar("T")
# From a field's name and the value given, to the value to keep.
Check = Callable[[str, Any], Any]


class Within(NamedTuple):
    """The range of a number, ends included, as in ``Annotated[float, Within(0, 1)]``."""

    low: float
    high: float


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Frozen data that is held to its annotations, whether it is built or loaded.

    Sequences become tuples, and NumPy's scalars plain ones, so that any record can be saved.
    """

    def __post_init__(self) -> None:
        for name, check in _checks_of(type(self)):
            self._store(name, check(name, getattr(self, name)))

    def _store(self, name: str, value: object) -> None:
        msgspec.structs.force_setattr(self, name, value)

    @classmethod
    def _numeric_fields(cls) -> list[str]:
        """The names of the fields that hold a number, or a number or None."""
        hints = {f.name: (f.type, *get_args(f.type)) for f in msgspec.structs.fields(cls)}
        return [name for name in hints if any(get_origin(h) is Annotated for h in hints[name])]


@cache
def _checks_of(kind: type[Record]) -> list[tuple[str, Check]]:
    return [(field.name, _check_for(field.type)) for field in msgspec.structs.fields(kind)]


def _check_for(hint: Any) -> Check:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        require, (low, high) = require_integer if parts[0] is int else require_number, parts[1]
        return lambda name, value: require(name, value, low, high)
    if origin is Literal:
        return lambda name, value: require_choice(f"`{name}`", value, parts)
    if origin is tuple:
        each = _check_for(parts[0])
        return lambda name, items: tuple(each(name, x) for x in require_type(name, items, Iterable))
    if len(parts) == 2 and parts[1] is NoneType:
        given = _check_for(parts[0])
        return lambda name, value: None if value is None else given(name, value)
    if hint is bool:
        return lambda name, flag: bool(flag) if flag in (0, 1) else require_type(name, flag, bool)
    return lambda name, value: require_type(name, value, hint)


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
