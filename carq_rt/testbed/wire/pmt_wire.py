"""The same messages as PMT dicts, one to a ZeroMQ frame, for GNU Radio's message blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from msgspec.structs import asdict

from carq_rt.controller._wideband import effective_snr_db
from carq_rt.testbed.wire import pmt
from carq_rt.testbed.wire._codec import decode, encode
from carq_rt.testbed.wire.messages import (
    NAMES,
    RELAYS,
    RETRANSMITTERS,
    SOURCE,
    VERSION,
    Ack,
    Csi,
    Frame,
    Heard,
    MalformedError,
    Message,
    Nack,
    Stop,
    UnknownError,
    other_version,
)

_KINDS: dict[str, type[Message]] = {
    k.__name__.lower(): k for k in (Csi, Frame, Ack, Nack, Stop, Heard)
}
_NAMED: dict[str, Sequence[str]] = {"node": NAMES, "retransmitter": RETRANSMITTERS}
_REALS = {"snr_db", "tx_power_db", "age", "power_db", "relay_airtime", "relay_energy", "sr_snr_db"}
# The fields that version 2 added, and whether a value makes use of one.
_ADDED: dict[str, Callable[[Any], bool]] = {
    "sr_snr_db": lambda snr_db: not math.isnan(snr_db),
    "relayed": lambda count: count >= 0,
    **dict.fromkeys(("waited", "holders", "tries"), bool),
}


class PmtWire:
    """Translates to and from the native wire, filling in what a simple flowgraph leaves out."""

    def __init__(self, node: int) -> None:
        self._node = node if node in RELAYS else SOURCE
        self._slots: dict[object, Any] = {}

    def to_native(self, data: bytes) -> bytes:
        fields = pmt.deserialise(data)
        if isinstance(fields, pmt.Pair) and isinstance(fields.first, dict):
            # A PDU, which is what GNU Radio's own packet blocks pass around.
            fields = {**fields.first, "packets": fields.second}
        if not isinstance(fields, dict):
            raise MalformedError("a PMT that is neither a dict nor a PDU")
        if type(version := fields.get("version", VERSION)) is not int:
            raise MalformedError("a `version` that is no integer")
        if not 1 <= version <= VERSION:
            raise other_version(version)
        if (kind := _KINDS.get(str(fields.get("type")))) is None:
            raise UnknownError(f"a dict whose `type` is not one of {', '.join(_KINDS)}")
        if kind is Csi and not fields.keys() & {"snr_db", "mode", "subcarrier_snr_db"}:
            raise MalformedError("CSI with neither `snr_db` nor `mode`")
        try:
            message = self._build(kind, fields)
            # Encoding and decoding checks the type and range of every field.
            native = encode([message])
            decode(native)
        except (TypeError, ValueError, OverflowError) as error:
            raise MalformedError(f"a {kind.__name__} with an unfit field: {error}") from None
        if kind is Csi:
            self._slots[message.node] = message.slot
        return native

    def from_native(self, data: bytes) -> list[bytes]:
        return [pmt.serialise(_fields(message)) for message in decode(data)]

    def _build(self, kind: type[Message], fields: dict[str, Any]) -> Message:
        values = {name: fields[name] for name in kind.__struct_fields__ if name in fields}
        if kind is Csi and "subcarrier_snr_db" in fields:
            order = fields.get("modulation_order")
            values["snr_db"] = effective_snr_db(fields["subcarrier_snr_db"], order)
        for name, value in values.items():
            if name in _NAMED:
                values[name] = _NAMED[name].index(value)
            elif isinstance(value, float) and name not in _REALS:
                raise TypeError(f"`{name}` must be an integer")
        node = values.setdefault("node", self._node)
        values.setdefault("slot", max(self._slots.get(node, -1) + (kind is Csi), 0))
        return kind(**{"table": 0, **values})


def _fields(message: Message) -> dict[str, object]:
    fields = {
        n: value for n, value in asdict(message).items() if n not in _ADDED or _ADDED[n](value)
    }
    named = {name: names[fields[name]] for name, names in _NAMED.items() if name in fields}
    return {
        "version": encode([message])[1],
        "type": type(message).__name__.lower(),
        **fields,
        **named,
    }
