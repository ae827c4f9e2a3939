"""Bytes to text, for files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata

from carq_rt.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Terminals leave bells, backspaces and escapes in logs, and DOS ends a file with Ctrl-Z.
_CONTROLS = bytes(set(range(32)) - set(b"\a\b\t\n\v\f\r\x1a\x1b"))
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
)
_SNIFFED_BYTES = 1 << 16
_FALLBACK = "carq-rt-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def _is_plain(data: bytes) -> bool:
    # A logger that loses power leaves its file padded with zero bytes.
    body = data.rstrip(b"\0")
    controls = len(body) - len(body.translate(None, _CONTROLS))
    return bool(body) and controls * 100 <= len(body)


def detect_encoding(head: bytes) -> str | None:
    """The codec of a file that starts with `head`, or None if it is not text.

    Legacy code pages count as UTF-8 here; `error_handler` deals with them.
    """
    head = head[:_SNIFFED_BYTES]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        for _, encoding in _MARKS:
            text = head[: len(head) & ~3].decode(encoding, "replace").rstrip("\0")
            latin = text.encode("ascii", "ignore")
            if 2 * len(latin) > len(text) and _is_plain(latin):
                return encoding
    return "utf-8" if not head or _is_plain(head) else None


def error_handler(encoding: str) -> str:
    """How to decode bytes that do not fit. In UTF-8, they are taken from Windows-1252.

    A file does not say which legacy code page it uses, but all of them share ASCII. So
    numbers and keys are always right, and only letters from other code pages come out wrong.
    """
    return _FALLBACK if encoding == "utf-8" else "replace"


def plain_characters(text: str) -> str:
    """`text` with ASCII for the dashes, spaces and wide digits that word processors put in."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_LOOK_ALIKES)


def without_colours(text: str) -> str:
    """`text` without the escape sequences that a terminal obeys."""
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", text)


def decode_text(data: bytes, origin: str) -> str:
    r"""The text of a whole file, with ``\n`` for every kind of line end.

    >>> decode_text("snr_db = 10\r\n".encode("utf-16"), "lab.toml")
    'snr_db = 10\n'
    >>> decode_text("# Büro".encode("cp1252"), "lab.toml")
    '# Büro'
    """
    encoding = detect_encoding(data)
    if encoding is None:
        raise InputError(f"{origin} is not a text file; is it the right one?")
    text = data.decode(encoding, error_handler(encoding)).replace("\ufeff", "")
    if encoding != "utf-8" and "\ufffd" in text:
        raise InputError(
            f"{origin} is damaged or cut short as {encoding.upper()}; save it as UTF-8"
        )
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
