"""TOML as people type and save it, with errors that name the line and the remedy."""

import re
import tomllib
from typing import Any

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath, read_document
from carq_rt.files.encoding import plain_characters

_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"
# Comments and strings, in which any character is the user's own. The rest is syntax.
_PROSE = re.compile(
    r"(#[^\n]*"
    r'|"""(?:\\.|[^\\])*?"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:\\.|[^"\\\n])*+"'
    r"|'[^'\n]*+'"
    rf'|["{_DOUBLE}][^"{_DOUBLE}\n]*+["{_DOUBLE}]'
    rf"|['{_SINGLE}][^'{_SINGLE}\n]*+['{_SINGLE}])",
    re.DOTALL,
)
_QUOTES = dict.fromkeys(_DOUBLE, '"') | dict.fromkeys(_SINGLE, "'")
_NUMBER_LIST = re.compile(r"\[[-+0-9eE.,;\s]*+\]")
_NUMBER = r"""=\s*[-+]?[\d.]+(?:[, ']\d[\d.,eE+-]*|\s*(?:%|[A-Za-z]+))?\s*(?:#|$)"""
# What to try for a line that does not parse. The first pattern that fits wins.
_REMEDIES = {
    rf"{_NUMBER}|[\[,]\s*[-+]?\.\d|\d\.\s*[,\]]": "write a number such as 0.5 with a point and "
    "digits on both sides, and no unit, % sign, leading zeros or mark between thousands",
    r'=\s*"[^"]*\\': "write a path with / or inside single quotes, and save the file as UTF-8",
    r"=\s*(#|$)": "give the key a value, or remove the line",
    r"""=\s*[^\s"'\[{+-]""": 'put text in quotes, as in "text", and true or inf in lower case',
    r"^(//|;|%|[^=\[\]]*$)": "write `key = value`, comments with #, and no Markdown fence",
}


def read_toml(path: FilePath) -> dict[str, Any]:
    """The contents of a TOML file, with every key in lower case.

    The quotes, minus signs and spaces that word processors put in are read as plain ones.
    """
    return parse_toml(read_document(path), str(path))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    r"""Like `read_toml`, for text that came from `origin`.

    >>> parse_toml("SNR_dB = \N{MINUS SIGN}3.5", "lab.toml")
    {'snr_db': -3.5}
    """
    parts = _PROSE.split(text)
    parts[::2] = map(plain_characters, parts[::2])
    parts[1::2] = map(_plain_quotes, parts[1::2])
    _refuse_decimal_commas(parts, origin)
    text = "".join(parts)
    try:
        document: dict[str, Any] = _fold_keys(tomllib.loads(text), origin)
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(text, origin, str(error)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{origin} is nested too deeply or holds too long a number") from None
    return document


def toml_string(text: str) -> str:
    r"""`text` as a TOML string that reads back the same.

    >>> print(toml_string('5" dish\n'))
    "5\" dish\u000a"
    """
    escaped = re.sub(r'["\\]', r"\\\g<0>", text.encode(errors="replace").decode())
    hidden = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff]"
    return '"' + re.sub(hidden, lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _plain_quotes(part: str) -> str:
    if part.startswith("#"):
        return part
    return _QUOTES.get(part[0], part[0]) + part[1:-1] + _QUOTES.get(part[-1], part[-1])


def _refuse_decimal_commas(parts: list[str], origin: str) -> None:
    """``[1,5, 2,5]`` is valid TOML for four whole numbers, but was surely meant as two decimals."""
    syntax = "".join("\n" * part.count("\n") if at % 2 else part for at, part in enumerate(parts))
    for found in _NUMBER_LIST.finditer(syntax):
        items = found[0]
        spaced = re.search(r"[,;] +[-+\d]|;", items)
        if "." not in items and spaced and (comma := re.search(r"\d,\d", items)):
            line = syntax.count("\n", 0, found.start() + comma.start()) + 1
            raise InputError(
                f"{origin}, line {line}: this list seems to hold decimal commas; write decimals "
                "with a point, and a space after each comma, as in [1.5, 2]"
            )


def _fold_keys(value: Any, origin: str) -> Any:
    if isinstance(value, list):
        return [_fold_keys(item, origin) for item in value]
    if not isinstance(value, dict):
        return value
    folded: dict[str, Any] = {}
    for key, item in value.items():
        if (name := key.strip().lower()) in folded:
            raise InputError(f"{origin}: the key `{name}` appears in two spellings; keep one")
        folded[name] = _fold_keys(item, origin)
    return folded


def _syntax_error(text: str, origin: str, message: str) -> InputError:
    if text.lstrip().startswith("{"):
        return InputError(f"{origin} holds JSON, but TOML is needed here; is it the right file?")
    cause, _, place = message.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:200]
    if "overwrite" in cause or "twice" in cause:
        remedy = "it repeats a key; keep one"
    else:
        fitting = (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line))
        unclosed = cause.startswith(("Unclosed", "Unterminated", "Illegal character"))
        general = f"{cause[:1].lower()}{cause[1:]}; check its quotes, commas and brackets"
        remedy = general if unclosed else next(fitting, general)
    shown = "".join(c if c.isprintable() else " " for c in line[:60]) + "..." * (len(line) > 60)
    return InputError(f"{origin}, line {number}: `{shown}` is not valid TOML: {remedy}")
