"""A plan reduced to the numbers that a controller starts from: the ``bin`` export.

Python's controllers and libcarq's are both built from these bytes, by src_cython/loader, which
reads each block's columns in the order given here. docs/libcarq.md describes the container.

Stored files must keep opening. A column that a block lacks reads as 0, so add columns at the end of
a row, with 0 for the old behaviour, and raise VERSION if an older library must not ignore them.
"""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import get_args

from carq_rt.controller.starting_point import starting_point
from carq_rt.modes.table import SNR_LIMIT_DB, Mode, ModeTable
from carq_rt.plan.learning import Domain, Learning, LinkModel, RelayCosts
from carq_rt.plan.plan import Plan, policy_of, protocol_of
from carq_rt.plan.policy import TABLES, Policy, Segment, Table
from carq_rt.scenario.powers import nominal_power_db, power_levels
from carq_rt.scenario.scenario import Scenario, links

MAGIC, VERSION = b"CARQPLAN", 1


def binary_plan(plan: Plan) -> bytes:
    """The radio, then the source, then each relay."""
    relays = max(plan.scenario.relays, 1)
    nodes = [("source", 0), *(("relay", index) for index in range(relays))]
    body = _radio(plan, len(nodes)) + b"".join(_node(plan, *node) for node in nodes)
    data = MAGIC + struct.pack("<II", VERSION, len(MAGIC) + 8 + len(body) + 4) + body
    return data + struct.pack("<I", zlib.crc32(data))


def _block(rows: Iterable[Sequence[float]]) -> bytes:
    table = list(rows)
    numbers = list(chain.from_iterable(table))
    columns = len(table[0]) if table else 0
    return struct.pack(f"<II{len(numbers)}d", len(table), columns, *numbers)


def _row(*numbers: float) -> bytes:
    return _block([numbers])


def _column(numbers: Iterable[float]) -> bytes:
    return _block((number,) for number in numbers)


def _radio(plan: Plan, nodes: int) -> bytes:
    scenario = plan.scenario
    nominal_db = nominal_power_db(scenario)
    powers_db = sorted({*power_levels(scenario), nominal_db})
    radio = _row(
        nodes,
        scenario.min_power_db,
        scenario.max_power_db,
        powers_db.index(nominal_db),
        scenario.modes.most_robust(),
        scenario.modes.packet_bits / scenario.modes.slot_symbols,
        scenario.phy_loss_db,
    )
    return radio + _column(powers_db) + _mode_blocks(scenario.modes)


@lru_cache(maxsize=8)
def _mode_blocks(table: ModeTable) -> bytes:
    """A row for each mode, then each one's name and error curve."""
    rows = [
        (mode.rate, packets, min(max(mode.required_snr_db(0.5), -60), 60), group)
        for mode, packets, group in zip(
            table.modes, table.frame_packets()[1:], table._group_numbers(), strict=True
        )
    ]
    return _block(rows) + b"".join(
        _column(mode.name.replace("\0", " ").encode(errors="replace")) + _block(_levels(mode))
        for mode in table.modes
    )


def _levels(mode: Mode) -> list[tuple[float, float]]:
    """The SNRs at which the PER reaches levels down to 1e-12, with their logarithms."""
    log_pers = [-0.001, *(-((step / 20) ** 2) for step in range(1, 106))]
    points = [(mode.required_snr_db(math.exp(log_per)), log_per) for log_per in log_pers]
    return [point for point in points if point[0] < 1e9] or [(0, 0)]


def curve_points(mode: Mode) -> tuple[Sequence[float], Sequence[float]]:
    """A mode's SNRs and PERs, as a C host would tabulate them."""
    if mode.per:
        return mode.snr_db, mode.per
    points = {max(snr_db, -SNR_LIMIT_DB): math.exp(log_per) for snr_db, log_per in _levels(mode)}
    return list(points), list(points.values())


def _node(plan: Plan, role: str, index: int) -> bytes:
    scenario = plan.scenario
    protocol = protocol_of(plan)
    is_relay = role == "relay"
    policy = policy_of(plan, role, index)
    start = starting_point(plan, role, index)
    source_link, relay_link, _ = links(scenario, index)
    steering = None if start else policy.steering
    blocks = _row(
        scenario.plr,
        plan.stale_backoff_db,
        scenario.feedback_delay,
        plan.max_report_age,
        protocol.transmissions,
        scenario.csi == "none",
        (relay_link if is_relay else source_link).mean_db,
        steering.offset_gain_db if steering else 0,
        steering.interval if steering else 0,
    )
    blocks += b"".join(_block(segment_rows(table)) for table in node_tables(plan, policy))
    if start is None:
        return blocks + _block([])
    return blocks + _learning(plan, is_relay, start, policy.segments)


def node_tables(plan: Plan, policy: Policy) -> Iterator[Table]:
    """Each of `TABLES` as a `whole_table`, or empty if the node never reads it."""
    uses_relay = protocol_of(plan).sr_reports and policy.via_relay
    for name in TABLES:
        segments = getattr(policy, name)
        via_relay = name.startswith("via_relay")
        if segments is None or (via_relay and not uses_relay):
            yield ()
        else:
            yield whole_table(segments, plan.scenario, plan.scenario.silence or via_relay)


def table_block(segments: Table, scenario: Scenario, may_be_silent: bool) -> bytes:
    return _block(segment_rows(whole_table(segments, scenario, may_be_silent)))


def segment_rows(table: Table) -> Iterator[tuple[float, ...]]:
    """For each segment: its SNR and mode, whether it inverts, its power or level, PER and value."""
    per = table[1].per if len(table) > 1 else None
    for segment in table:
        # Late feedback may come while the node is silent. It then gets the nearest segment's PER.
        per = segment.per if segment.mode else per
        inverts = segment.level_db is not None
        power_db = segment.level_db if inverts else segment.power_db
        value = segment.value if segment.mode else None
        numbers = (0 if number is None else number for number in (power_db, per, value))
        yield segment.from_db, segment.mode, int(inverts), *numbers


def whole_table(segments: Table, scenario: Scenario, may_be_silent: bool) -> Table:
    """`segments`, after an added first segment for all lower SNRs and for NaN.

    The added one is silence, and its `from_db` is unused. A node that may not be silent sends as in
    the nearest segment instead.
    """
    sending = [segment for segment in segments if segment.mode]
    if may_be_silent or not sending:
        return (Segment(0.0, 0), *segments)
    first = sending[0]
    power_db = scenario.max_power_db if first.power_db is None else first.power_db
    return (Segment(0.0, first.mode, power_db, per=first.per, value=first.value), *sending)


def _learning(plan: Plan, is_relay: bool, start: Learning, segments: Table) -> bytes:
    scenario, protocol = plan.scenario, protocol_of(plan)
    costs = start.relay_costs or RelayCosts(0, 0, 0)
    row = _row(
        bool(protocol.relays and start.relay_costs and not is_relay),
        start.sr_link is not None,
        protocol.sr_reports,
        protocol.source_repeats and not is_relay,
        scenario.silence,
        scenario.predict,
        start.power_price,
        start.loss_price,
        start.airtime_price,
        start.duty_cycle,
        segments[0].from_db if segments else 0,
        start.step_up_db,
        start.step_down_db,
        costs.loss,
        costs.airtime,
        costs.energy,
        scenario.bler or 0,
        scenario.combining == "chase",
    )
    return row + _link(start.link) + _link(start.sr_link or start.link)


def _link(link: LinkModel) -> bytes:
    row = _row(
        link.mean_db,
        link.receiver_loss_db,
        link.interference,
        link.extra_variance,
        link.report_slope,
        get_args(Domain).index(link.predictor.domain) if link.predictor else 0,
    )
    errors = _block((e.level_db, e.bias_db, e.spread_db) for e in link.forecast_errors)
    weights = link.predictor.weights if link.predictor else ()
    return row + errors + _column(weights) + _column(link.mode_loss_db)
