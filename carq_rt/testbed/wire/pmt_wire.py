"""The same messages as PMT dicts, one to a ZeroMQ frame, for GNU Radio's message blocks."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from msgspec.structs import asdict

from carq_rt.controller._wideband import effective_snr_db
from carq_rt.testbed.wire import drops, pmt
from carq_rt.testbed.wire._native import at_budget_db, decode, encode, is_absurd
from carq_rt.testbed.wire.drops import BadMessageError, Drops, log
from carq_rt.testbed.wire.messages import (
    KIND_OF_CLASS,
    NAMES,
    RELAYS,
    RETRANSMITTERS,
    SOURCE,
    VERSION,
    Ack,
    Csi,
    Message,
)

# A flowgraph sends no HELLO, and transfers no files.
_KINDS: dict[str, type[Message]] = {
    name: kind for kind in KIND_OF_CLASS if (name := kind.__name__.lower()) not in ("hello", "want")
}
_NAMED: dict[str, Sequence[str]] = {"node": NAMES, "retransmitter": RETRANSMITTERS}
_REALS = {"snr_db", "tx_power_db", "age", "power_db", "relay_airtime", "relay_energy", "sr_snr_db"}
_VERSION_2 = {"sr_snr_db", "relayed", "waited", "holders", "tries"}
# An ACK's fields of version 3, with the values that mean "not stated".
_UNSTATED_IN_ACK = ("mode", -1), ("power_db", None)


def read_pmt(data: bytes, warn: Callable[[str], object] | None = None) -> dict[str, Any]:
    """The entries of a GNU Radio message, given the bytes of ``pmt.serialize_str``.

    It is a dict, or a PDU, whose vector becomes `packets`. `subcarrier_snr_db` becomes the
    effective `snr_db`. An impossible `snr_db`, such as the 127 that some receivers give for "no
    value", becomes NaN. That is reported to `warn`, or else to the log. Any other invalid message
    raises `ValueError`.

    Examples
    --------
    >>> read_pmt(bytes.fromhex("09 07 02 0006 736e725f6462 04 4029000000000000 06"))
    {'snr_db': 12.5}
    """
    fields = pmt.deserialise(data)
    if isinstance(fields, pmt.Pair) and isinstance(fields.first, dict):
        fields = {**fields.first, "packets": fields.second}
    if not isinstance(fields, dict):
        raise BadMessageError("a PMT that is neither a dict nor a PDU")
    try:
        if "subcarrier_snr_db" in fields:
            order = fields.get("modulation_order")
            fields["snr_db"] = effective_snr_db(fields["subcarrier_snr_db"], order)
        snr_db = at_budget_db(fields.get("snr_db", 0), fields.get("tx_power_db", 0))
        if is_absurd(snr_db):
            (warn or log.warning)(drops.ABSURD_SNR.format(snr_db))
            fields["snr_db"] = math.nan
    except (TypeError, ValueError, OverflowError) as error:
        raise BadMessageError(f"an invalid SNR or power: {error}") from None
    return fields


class PmtWire:
    """Translates to and from the native wire, filling in what a simple flowgraph leaves out."""

    def __init__(self, node: int, drops: Drops) -> None:
        self._node, self._drops = node if node in RELAYS else SOURCE, drops
        self._slots: dict[object, Any] = {}

    def read(self, messages: Iterable[bytes]) -> Iterable[bytes]:
        """The valid messages, on the native wire. Of each node's CSIs only the last is kept."""
        kept: dict[str, bytes] = {}
        for place, data in enumerate(messages):
            try:
                message, native = self.translate(data)
            except BadMessageError as error:
                self._drops.note(error, "the flowgraph")
                continue
            key = NAMES[message.node] if type(message) is Csi else str(place)
            self._drops.count("stale", kept.pop(key, None) is not None)
            kept[key] = native
        return kept.values()

    def translate(self, data: bytes) -> tuple[Message, bytes]:
        """A flowgraph's message, and its bytes on the native wire."""
        fields = read_pmt(data, lambda text: self._drops.note(BadMessageError(text), "the radio"))
        if type(version := fields.get("version", VERSION)) is not int:
            raise BadMessageError("a `version` that is not an integer")
        if not 1 <= version <= VERSION:
            raise drops.other_version(version)
        if (kind := _KINDS.get(str(fields.get("type")))) is None:
            raise BadMessageError(f"a dict whose `type` is none of {', '.join(_KINDS)}", "unknown")
        if kind is Ack and fields.get("version") != 3:
            # Before version 3 these keys were ignored, so a flowgraph may use them for other data.
            fields = fields | dict(_UNSTATED_IN_ACK)
        if kind is Csi and not fields.keys() & {"snr_db", "mode"}:
            raise BadMessageError("CSI with neither `snr_db` nor `mode`")
        try:
            # Encoding and decoding checks the type and range of every field.
            native = encode([self._build(kind, fields)])
            (message,) = decode(native)
        except (TypeError, ValueError, OverflowError) as error:
            raise BadMessageError(f"a {kind.__name__} with an invalid field: {error}") from None
        if kind is Csi:
            self._slots[message.node] = message.slot
        return message, native

    def from_native(self, data: bytes) -> list[bytes]:
        return [pmt.serialise(_fields(message)) for message in decode(data)]

    def _build(self, kind: type[Message], fields: dict[str, Any]) -> Message:
        values = {name: fields[name] for name in kind.__struct_fields__ if name in fields}
        for name, value in values.items():
            if name in _NAMED:
                values[name] = _NAMED[name].index(value)
            elif isinstance(value, float) and name not in _REALS:
                raise TypeError(f"`{name}` must be an integer")
        node = values.setdefault("node", self._node)
        last_slot = self._slots.get(node, -1)
        values.setdefault("slot", last_slot + 1 if kind is Csi else max(last_slot, 0))
        return kind(**{"table": 0, **values})


def _fields(message: Message) -> dict[str, object]:
    version = encode([message])[1]
    fields: dict[str, object] = {"version": version, "type": type(message).__name__.lower()}
    for name, value in asdict(message).items():
        is_unstated = type(message) is Ack and (name, value) in _UNSTATED_IN_ACK
        if (version > 1 or name not in _VERSION_2) and not is_unstated:
            fields[name] = _NAMED[name][value] if name in _NAMED else value
    return fields
