"""JSON that people read and edit. It is written with one record per line, and parsed strictly."""

import json

from carq_rt.errors import InputError

_NESTED = dict, list, tuple


def format_json(value: object, indent: str = "") -> str:
    """`value` as indented text, with each innermost record or list on one line."""
    inner = indent + "  "
    items = [*value.values()] if isinstance(value, dict) else value
    if not isinstance(items, _NESTED) or not any(isinstance(item, _NESTED) for item in items):
        return json.dumps(value, allow_nan=False)
    lines = [format_json(item, inner) for item in items]
    if isinstance(value, dict):
        lines = [f"{json.dumps(key)}: {line}" for key, line in zip(value, lines, strict=True)]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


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
        raise InputError(f"{origin} is nested too deeply or holds too long a number") from None
