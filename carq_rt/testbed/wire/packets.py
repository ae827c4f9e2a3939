"""The size of a scenario's packets."""

from __future__ import annotations

from carq_rt.errors import InputError
from carq_rt.scenario.scenario import Scenario
from carq_rt.testbed.wire._codec import OVERHEAD_BYTES
from carq_rt.testbed.wire.messages import MAX_MESSAGE_BYTES


def packet_bytes(scenario: Scenario) -> int:
    """The size of a packet on the wire, if the scenario's frames can travel at all."""
    modes = scenario.modes
    size = modes.packet_bits // 8
    if size <= OVERHEAD_BYTES:
        raise InputError(
            f"packets of {modes.packet_bits} bits leave no room for data beside the CRC; "
            f"use a mode table with `packet_bits` of {8 * OVERHEAD_BYTES + 8} or more"
        )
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
