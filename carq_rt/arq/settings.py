"""What the compiled state machines take from a plan."""

from collections.abc import Sequence

from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.scenario.scenario import Scenario


def framing_of(scenario: Scenario, max_modes: int, max_packets: int) -> dict[str, object]:
    """The fields of `Framing`, of src_cython/arq/framing.pxd."""
    table = scenario.modes
    rates = [mode.rate for mode in table.modes]
    source, relay = table.frame_packets()[1:], table.frame_packets(scenario.alpha)[1:]
    if len(rates) >= max_modes or not 1 <= min(source) <= max(source) <= max_packets:
        raise ValueError("the mode table is damaged")
    by_mode: dict[str, Sequence[float]] = {
        "rate": rates,
        "source_packets": source,
        "relay_packets": [min(max(n, 1), whole) for n, whole in zip(relay, source, strict=True)],
        "packet_airtime": [table.packet_bits / (rate * table.slot_symbols) for rate in rates],
        "packet_eta": [rate / whole for rate, whole in zip(rates, source, strict=True)],
    }
    # Each array starts with silence.
    unused = [0] * (max_modes - 1 - len(rates))
    arrays = {name: [0, *values, *unused] for name, values in by_mode.items()}
    bits_per_packet = table.packet_bits / table.slot_symbols
    return {**arrays, "most_packets": max(source), "bits_per_packet": bits_per_packet}


def rules_of(plan: Plan, grace_slots: int) -> dict[str, int]:
    """The fields of `Rules`, of src_cython/arq/framing.pxd."""
    scenario, protocol = plan.scenario, protocol_of(plan)
    # A relay that empties its queue whenever it sends holds at most `max_wait` slots of frames for
    # each try. With S-R reports it sends one slot at a time, so its queue needs a limit. Few fades
    # fill a queue of `max_wait / 2` frames.
    frames = (scenario.max_wait + 2 + grace_slots) * max(protocol.transmissions - 1, 1)
    if protocol.sr_reports:
        frames = scenario.max_wait // 2 + 2
    return protocol._asdict() | {
        "max_wait": scenario.max_wait,
        "max_delay": scenario.max_delay or 0,
        "relay_room": frames * max(scenario.modes.frame_packets()),
    }


def fastest_rates(plan: Plan, from_db: int, steps: int) -> list[float]:
    """The fastest rate that each whole dB of SNR from `from_db` carries, at the budget's power."""
    scenario = plan.scenario
    needs = [(mode.required_snr_db(0.2), mode.rate) for mode in scenario.modes.modes]
    boost_db = min(scenario.max_power_db, 1)
    return [
        max((rate for need_db, rate in needs if need_db <= received_db), default=0)
        for received_db in (from_db + at - scenario.phy_loss_db + boost_db for at in range(steps))
    ]
