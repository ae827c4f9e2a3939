"""The PMT wire without GNU Radio. tests/gnuradio holds the same bytes against the real thing."""

import random
import struct

import pytest
from testbed.garbage import mutated
from testbed.in_memory import FIELD, Link, plan_for

import carq_rt
from carq_rt.testbed.wire._native import Source, decode
from carq_rt.testbed.wire.drops import BadMessageError, Drops
from carq_rt.testbed.wire.messages import ROLES, Hello
from carq_rt.testbed.wire.pmt import Pair, deserialise, serialise
from carq_rt.testbed.wire.pmt_wire import PmtWire


def to_native(wire, data):
    return wire.translate(data)[1]


def test_a_dict_as_gnu_radio_3_10_writes_it():
    data = bytes.fromhex("09 07 02 0003 736e72 04 4029000000000000 06")
    assert (serialise({"snr": 12.5}), deserialise(data)) == (data, {"snr": 12.5})


@pytest.mark.parametrize(
    "data",
    [
        b"\x07" * 100_000,
        b"\x07" * 9 + b"\x06" * 10,
        b"\x09" * 100_000,
        b"\x08\xff\xff\xff\xff" + b"\x00" * 5000,
        b"\x0a\x06\xff\xff\xff\xff\x01\x00",
        b"\x0a\x00\xff\xff\xff\xff\x01\x00",
        serialise({str(n): n for n in range(2000)}),
        serialise(bytes(5 << 20)),
        b"\x02\x00\x01\xff",
        b"\x06\x06",
        b"",
    ],
    ids=range(11),
)
def test_what_is_past_a_limit_or_damaged_is_refused(data):
    with pytest.raises(BadMessageError):
        deserialise(data)


def test_a_long_dict_is_not_a_deep_one():
    wide = {str(n): n for n in range(1000)}
    assert deserialise(serialise(wide)) == wide


@pytest.mark.parametrize(
    "fields",
    [
        {"snr_db": 3.0},
        {"type": "csi", "snr": 3.0},
        {"type": "csi", "snr_db": "high"},
        {"type": "csi", "snr_db": 3.0, "slot": -1},
        {"type": "csi", "snr_db": 3.0, "slot": 1.5},
        {"type": "csi", "snr_db": 3.0, "node": "sauce"},
        {"type": "csi", "subcarrier_snr_db": []},
        {"type": "csi", "subcarrier_snr_db": 3.0},
        {"type": "csi", "subcarrier_snr_db": [3], "modulation_order": 16},
        {"type": "ack", "sent": -1},
        {"type": "frame", "packets": 7},
    ],
)
def test_an_unfit_dict_is_refused(fields):
    with pytest.raises(BadMessageError):
        to_native(PmtWire(0, Drops()), serialise(fields))


def test_a_report_may_hold_each_subcarriers_snr():
    f32vector = bytes.fromhex("0a 08 00000003 01 00") + struct.pack(">3f", 20, 4.5, 11)
    entry = b"\x09\x07" + serialise("subcarrier_snr_db") + f32vector
    (csi,) = decode(
        to_native(PmtWire(0, Drops()), entry + serialise({"type": "csi", "modulation_order": 2}))
    )
    assert csi.snr_db == carq_rt.effective_snr_db([20, 4.5, 11], 2)


def test_a_pdu_is_a_frame():
    pdu = Pair({"type": "frame", "mode": 1, "fresh": 1, "power_db": 0}, b"abc")
    (frame,) = decode(to_native(PmtWire(2, Drops()), serialise(pdu)))
    assert (frame.mode, frame.packets) == (1, b"abc")


class PmtLink(Link):
    """Every message crosses to PMT and back, and so reaches its node alone."""

    def send_to(self, name, data):
        if type(decode(data)[0]) is Hello:
            return super().send_to(name, data)
        wire, station = PmtWire(ROLES.index(name.decode()), Drops()), self.stations[name.decode()]
        frames = wire.from_native(data)
        self.traffic += frames
        answers = b"".join(station.handle(to_native(wire, frame)) for frame in frames)
        if answers:
            self.inbox.append(
                (name, b"".join(to_native(wire, each) for each in wire.from_native(answers)))
            )
        return True


def test_the_whole_protocol_runs_on_pmts_and_survives_their_mutations():
    plan, truth = plan_for("optimal"), FIELD.replace(phy_loss_db=1)
    link = PmtLink(plan, truth=truth)
    link.traffic = []
    result = carq_rt.simulate(plan, scenario=truth, slots=200, seed=1)
    assert link.run(200).counts() == (result.offered, result.delivered, result.lost, result.pending)
    rng, wire, source = random.Random(2), PmtWire(0, Drops()), Source(plan, True, None)
    refused = 0
    for _ in range(20_000):
        try:
            source.handle(to_native(wire, mutated(rng, rng.choice(link.traffic))))
        except BadMessageError:
            refused += 1
    assert 5000 < refused < 19_000
