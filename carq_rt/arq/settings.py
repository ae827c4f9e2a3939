"""What the compiled state machines take from a plan."""

from __future__ import annotations

from typing import NamedTuple

from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.scenario.scenario import Scenario


class ModeFraming(NamedTuple):
    """One mode's entries in `Framing`, of src_cython/arq/framing.pxd."""

    rate: float
    source_packets: int
    relay_packets: int
    packet_airtime: float


def framing_of(scenario: Scenario, most_modes: int, most_packets: int) -> list[ModeFraming]:
    table = scenario.modes
    source, relay = table.frame_packets()[1:], table.frame_packets(scenario.alpha)[1:]
    if len(table.modes) > most_modes or not 1 <= min(source) <= max(source) <= most_packets:
        raise ValueError("the mode table is damaged")
    return [
        ModeFraming(
            mode.rate,
            whole,
            min(max(relayed, 1), whole),
            table.packet_bits / (mode.rate * table.slot_symbols),
        )
        for mode, whole, relayed in zip(table.modes, source, relay, strict=True)
    ]


def bits_per_packet(scenario: Scenario) -> float:
    """What one packet a slot comes to, in bits a symbol."""
    return scenario.modes.packet_bits / scenario.modes.slot_symbols


def rules_of(plan: Plan, grace_slots: int) -> tuple[int, ...]:
    """The fields of `Rules`, of src_cython/arq/framing.pxd."""
    scenario, protocol = plan.scenario, protocol_of(plan)
    # A relay that empties its queue whenever it sends holds at most a deadline's frames for each
    # try. One that sends a slot's worth needs a bound, which half a deadline's fades rarely reach.
    frames = (scenario.max_wait + 2 + grace_slots) * max(protocol.transmissions - 1, 1)
    if protocol.sr_reports:
        frames = scenario.max_wait // 2 + 2
    return (
        protocol.relays,
        protocol.transmissions,
        protocol.source_repeats,
        protocol.sr_reports,
        protocol.coordinated,
        scenario.max_wait,
        scenario.max_delay or 0,
        frames * max(scenario.modes.frame_packets()),
    )


def outage_rule_of(plan: Plan) -> tuple[bool, int, float]:
    """Whether a relay drops its queue in an outage, and its mode and power at the deadline."""
    scenario = plan.scenario
    return scenario.relay_outage == "drop", scenario.modes.most_robust(), scenario.max_power_db


def fastest_rates(plan: Plan, from_db: int, steps: int) -> list[float]:
    """The fastest rate that each whole dB of SNR from `from_db` carries, at the budget's power."""
    scenario = plan.scenario
    needs = [(mode.required_snr_db(0.2), mode.rate) for mode in scenario.modes.modes]
    boost_db = min(scenario.max_power_db, 1)
    return [
        max((rate for need_db, rate in needs if need_db <= received_db), default=0)
        for received_db in (from_db + at - scenario.phy_loss_db + boost_db for at in range(steps))
    ]
