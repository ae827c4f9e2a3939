"""The base of the frozen data that plans, scenarios and mode tables are made of."""

from collections.abc import Callable, Iterable
from functools import cache
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import msgspec

from carq_rt.errors import require_choice, require_integer, require_number, require_type

# Takes a field's name and its value, and returns the value to store.
Check = Callable[[str, Any], Any]


class Within(NamedTuple):
    """The range of a number, ends included, as in ``Annotated[float, Within(0, 1)]``."""

    low: float
    high: float


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Frozen data that is checked against its annotations, whether it is built or loaded.

    Sequences become tuples, and NumPy scalars become Python ones, so that any record can be saved.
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
        require = require_integer if parts[0] is int else require_number
        low, high = parts[1]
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
