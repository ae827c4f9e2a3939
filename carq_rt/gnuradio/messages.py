"""What a message for the block asks for. It may be one of ours, or an SNR from a stock block."""

from typing import Any

import pmt  # type: ignore[import-not-found]

_TYPES = "csi", "ack", "limit", "preview", "mode_statistics"
_TYPE, _SNR, _SNR_DB, _SUBCARRIERS = map(pmt.intern, ("type", "snr", "snr_db", "subcarrier_snr_db"))


def open_message(message: Any) -> tuple[str, Any]:
    """The message's type, and its entries as a PMT dict, in which `snr` has become `snr_db`."""
    entries = _as_dict(message)
    has_snr = pmt.dict_has_key(entries, _SNR)
    if has_snr and not pmt.dict_has_key(entries, _SNR_DB):
        entries = pmt.dict_add(entries, _SNR_DB, pmt.dict_ref(entries, _SNR, pmt.PMT_NIL))
    kind = str(pmt.dict_ref(entries, _TYPE, pmt.PMT_NIL))
    if kind in _TYPES:
        return kind, entries
    # Another block's PDU may use the key `type` for something else.
    if has_snr:
        return "csi", entries
    if pmt.dict_has_key(entries, _TYPE):
        raise ValueError(f"`type` must be one of {', '.join(_TYPES)}, not {kind:.40}")
    if pmt.dict_has_key(entries, _SNR_DB) or pmt.dict_has_key(entries, _SUBCARRIERS):
        return "csi", entries
    raise ValueError("it has none of the keys `type`, `snr` and `snr_db`")


def _as_dict(message: Any) -> Any:
    # To GNU Radio a dict is also a pair, so this test comes first.
    if pmt.is_dict(message):
        return message
    if pmt.is_number(message):
        return pmt.dict_add(pmt.make_dict(), _SNR_DB, message)
    if pmt.is_pair(message):
        first = pmt.car(message)
        if pmt.is_dict(first):
            return first
        if pmt.is_symbol(first):
            return pmt.dict_add(pmt.make_dict(), first, pmt.cdr(message))
    raise TypeError("it must be a number, an (snr . number) pair, a dict or a PDU")
