"""What all parts of a link must agree on: the sizes of its frames, and its protocol."""

import struct
import zlib

from carq_rt.errors import InputError
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan, Protocol, protocol_of
from carq_rt.scenario.scenario import Scenario
from carq_rt.testbed.wire.messages import MAX_MESSAGE_BYTES, RETRANSMITTERS

# A packet's end mark and CRC.
OVERHEAD_BYTES = 5


def packet_bytes(scenario: Scenario) -> int:
    """The size of a packet on the wire, if the scenario's frames can be sent at all."""
    modes = scenario.modes
    size = modes.packet_bits // 8
    require_room(size - OVERHEAD_BYTES, 0, "data")
    queue = (scenario.max_wait + 10) * max(modes.frame_packets()) if scenario.relays else 0
    if queue * (size + 16) > MAX_MESSAGE_BYTES:
        raise InputError(
            f"a full relay queue would not fit a message of {MAX_MESSAGE_BYTES >> 20} MiB; "
            "lower --max-wait, or use shorter frames"
        )
    return size


def data_bytes(scenario: Scenario) -> int:
    """How much data a packet carries."""
    return packet_bytes(scenario) - OVERHEAD_BYTES


def require_room(data_bytes: int, header_bytes: int, what: str) -> None:
    if data_bytes <= header_bytes:
        raise InputError(
            f"packets with room for {max(data_bytes, 0)} bytes are too short to carry {what}; "
            "use a mode table with a larger `packet_bits`"
        )


def retransmitter_of(protocol: Protocol) -> int:
    """Who repeats a failed packet, as a NACK states it."""
    if protocol.coordinated:
        return RETRANSMITTERS.index("chosen")
    return RETRANSMITTERS.index("relay") if protocol.relays else int(protocol.source_repeats)


def fingerprint(modes: ModeTable) -> int:
    """A nonzero CRC of the packet size, slot length and rates."""
    rates = [mode.rate for mode in modes.modes]
    packed = struct.pack(f"<II{len(rates)}d", modes.packet_bits, modes.slot_symbols, *rates)
    return zlib.crc32(packed) or 1


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan")


def terms_of(plan: Plan) -> dict[str, object]:
    """What a running node cannot change, with the words that an error uses as keys."""
    require_plan(plan)
    scenario = plan.scenario
    return {
        "other rates or packet sizes": (fingerprint(scenario.modes), packet_bytes(scenario)),
        "another retransmitter": plan.retransmitter,
        "other relays or transmissions": protocol_of(plan),
        "another load or deadline": (scenario.load, scenario.max_delay),
    }
