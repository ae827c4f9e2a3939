"""Bytes to text, for files as editors and spreadsheets save them."""

from __future__ import annotations

from carq_rt.model.errors import InputError


def decode_text(data: bytes, origin: str) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{origin} is not UTF-8 text; save it as UTF-8") from None
