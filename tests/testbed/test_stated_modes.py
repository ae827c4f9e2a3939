"""Version 3 of the wire, whose ACK says what the radio sent. Bytes are packed from docs/wire.md."""

import math
import struct

import pytest
from testbed.in_memory import plan_for

from carq_rt.testbed.wire._native import Relay, Source, decode, encode
from carq_rt.testbed.wire.drops import BadMessageError, Drops
from carq_rt.testbed.wire.messages import Ack, Csi, Nack
from carq_rt.testbed.wire.pmt import deserialise, serialise
from carq_rt.testbed.wire.pmt_wire import PmtWire

GOOD_DB = 25.0


def packed_ack(node, sent, failed, mode=-1, power_db=math.nan):
    header = struct.pack("<BBBBIIQ", 0xCA, 3, 4, node, 41, 0, 0)
    return header + struct.pack("<IIibd", sent, failed, -1, mode, power_db)


def having_sent(role):
    """A node in closed loop, and its frame of slot 0."""
    source = Source(plan_for("optimal"), True, None)
    data = source.handle(encode([Csi(0, 0, 0, GOOD_DB)]))
    (frame,) = decode(data)
    if role == "source":
        return source, frame
    relay = Relay(plan_for("optimal"), True)
    relay.handle(data)
    nack = Nack(2, 0, 1, 2, frame.fresh, frame.fresh - 2, 0, 0.0, 0.0, [0, 1])
    (frame,) = decode(relay.handle(encode([nack, Csi(1, 0, 0, GOOD_DB)])))
    return relay, frame


def credited(node):
    return [(row["mode"], row["frames"], row["measured_per"]) for row in node.counters()["modes"]]


@pytest.mark.parametrize("stated", [{"mode": 2}, {"power_db": -1.5}, {"mode": 2, "power_db": 0.0}])
def test_the_bytes_and_the_pmt_keys(stated):
    data = packed_ack(0, 9, 2, **stated)
    assert encode([Ack(0, 0, 0, 9, 2, **stated)]) == data
    assert decode(data) == [Ack(0, 0, 0, 9, 2, **stated)]
    wire = PmtWire(0, Drops())
    fields = {"version": 3, "type": "ack", "sent": 9, "failed": 2, **stated}
    assert wire.translate(serialise(fields))[1] == data
    (written,) = wire.from_native(data)
    rest = {"version": 3, "node": "source", "table": 0, "slot": 0, "relayed": -1}
    assert deserialise(written) == fields | rest


@pytest.mark.parametrize(("relayed", "version", "size"), [(-1, 1, 28), (1, 2, 32)])
def test_an_ack_that_states_neither_keeps_its_older_version(relayed, version, size):
    data = encode([Ack(0, 0, 0, 9, 2, relayed)])
    assert (data[1], len(data)) == (version, size)
    (written,) = PmtWire(0, Drops()).from_native(data)
    assert not deserialise(written).keys() & {"mode", "power_db"}


@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize("mode", [-1, 1])
def test_a_node_credits_the_stated_mode_or_else_its_own(role, mode):
    node, frame = having_sent(role)
    node.handle(packed_ack(frame.node, 2, 1, mode))
    assert frame.mode > 1
    assert credited(node) == [(frame.mode if mode < 0 else mode, 1, 0.5)]


@pytest.mark.parametrize("role", ["source", "relay"])
def test_a_node_expects_a_frame_at_far_less_power_to_fail(role):
    expected_per = []
    for power_db in math.nan, -30.0:
        node, frame = having_sent(role)
        node.handle(packed_ack(frame.node, 2, 2, power_db=power_db))
        expected_per.append(node.counters()["modes"][0]["expected_per"])
    assert expected_per[0] < 0.5 < expected_per[1]


@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize(
    "stated",
    [{"mode": 0}, {"mode": 7}, {"mode": -2}, {"power_db": 101.0}, {"power_db": -math.inf}],
    ids=str,
)
def test_a_bad_value_is_counted_and_the_next_ack_is_taken(role, stated):
    node, frame = having_sent(role)
    node.handle(packed_ack(frame.node, 2, 0, **stated))
    assert (node.drops.counts["malformed"], credited(node)) == (1, [])
    node.handle(packed_ack(frame.node, 2, 0, 1))
    assert credited(node) == [(1, 1, 0)]


def test_mode_0_goes_with_a_frame_that_was_never_sent():
    source, _ = having_sent("source")
    source.handle(packed_ack(0, 0, 0, 0, -math.inf))
    assert (source.drops.counts["malformed"], credited(source)) == (0, [])


@pytest.mark.parametrize("stated", [{"mode": 1.5}, {"mode": 300}, {"power_db": "low"}], ids=str)
def test_an_unfit_pmt_value_is_refused(stated):
    with pytest.raises(BadMessageError, match="invalid field"):
        PmtWire(0, Drops()).translate(serialise({"version": 3, "type": "ack", "sent": 2, **stated}))


def test_a_pmt_ack_that_does_not_claim_version_3_may_have_a_mode_of_its_own():
    fields = {"type": "ack", "sent": 2, "mode": "qpsk", "power_db": 17.0}
    assert PmtWire(0, Drops()).translate(serialise(fields))[0] == Ack(0, 0, 0, 2, 0)
