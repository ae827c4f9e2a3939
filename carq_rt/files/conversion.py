"""From parsed JSON or TOML to records."""

import re
from typing import Any, TypeVar

import msgspec

from carq_rt.errors import InputError, suggest

T = TypeVar("T")

_TYPES = {
    "int": "a whole number",
    "float": "a number",
    "str": "text in quotes",
    "bool": "true or false",
    "array": "a list in square brackets",
    "object": "a table of keys",
}
_FOUND_TYPES = _TYPES | {"float": "a number with decimals", "int": "a number"}
_NUMBER = re.compile(r"[-+]?(?:inf\b|\d{1,20}(?:[.,]\d{1,20})?(?:e[-+]?\d{1,3})?)")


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
        elif wrong := re.fullmatch(r"Expected `(.*)`, got `(.*)`", cause):
            cause = _wrong_type(wrong[1].split(" | "), wrong[2], _value_at(data, path))
        place = f"in `{path}`: " if path else ""
        raise InputError(f"{origin}: {place}{cause}") from None


def _wrong_type(expected: list[str], found: str, value: object) -> str:
    """msgspec's names of types, as a plain sentence."""
    wanted = " or ".join(_TYPES.get(name, name) for name in expected if name != "null")
    if not isinstance(value, str):
        return f"{wanted} is needed here, not {_FOUND_TYPES.get(found, found)}"
    text = value.strip().lower()
    sentence = f"{wanted} is needed here, but {value!r:.60} is text"
    number = _NUMBER.match(text)
    if number and not {"int", "float"}.isdisjoint(expected):
        bare = number[0].replace(",", ".")
        # A percentage, or digits in groups, would not keep its value.
        is_all = text[number.end() :].strip() in ("", "db")
        is_grouped = re.search(r",\d{3}", text)
        example = f", as in {bare}" if is_all and not is_grouped else ""
        return f"{sentence}; write the bare number without quotes{example}"
    if "bool" in expected and text in ("true", "false"):
        return f"{sentence}; write {text} without quotes"
    return sentence


def _value_at(data: Any, path: str) -> object:
    """The value at a path such as ``steps[0].slot``, or None if it cannot be followed."""
    try:
        for index, key in re.findall(r"\[(\d+)\]|(\w+)", path):
            data = data[key or int(index)]
    except (LookupError, TypeError):
        return None
    return data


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
