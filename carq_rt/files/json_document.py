"""JSON that people read and edit: one record a line going out, strict coming in."""

from __future__ import annotations

import json
from typing import Any

from carq_rt.errors import InputError


def format_json(document: dict[str, Any]) -> str:
    """`document` as indented text, with each innermost record or list on one line."""
    return _format(document, "") + "\n"


def _format(value: object, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and any(map(_is_nested, value.values())):
        lines = [f"{inner}{json.dumps(key)}: {_format(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and any(map(_is_nested, value)):
        return "[\n" + ",\n".join(inner + _format(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def _is_nested(value: object) -> bool:
    return isinstance(value, dict | list | tuple)


def parse_json(text: str, origin: str) -> object:
    """Parse `text`, refusing a repeated key, of which JSON parsers silently keep one."""

    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        record: dict[str, object] = {}
        for key, value in pairs:
            if key in record:
                raise InputError(f"{origin}: the key `{key}` appears twice; keep one")
            record[key] = value
        return record

    try:
        return json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{origin} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{origin} is nested too deeply or holds an absurd number") from None
