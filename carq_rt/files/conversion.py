"""From parsed JSON or TOML to records."""

import re
from typing import Any, TypeVar

import msgspec

from carq_rt.errors import InputError, suggest

T = TypeVar("T")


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
