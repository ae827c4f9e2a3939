"""The bytes of the wire. They were written out from docs/wire.md and must never change."""

import math
import re
import struct
import zlib
from contextlib import ExitStack
from pathlib import Path

import pytest
from msgspec.structs import replace
from testbed.in_memory import plan_for
from testbed.rig import serving, wait_until

import carq_rt
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.wire._native import Destination, Source, decode, encode
from carq_rt.testbed.wire.link import fingerprint
from carq_rt.testbed.wire.messages import (
    ROLES,
    Ack,
    Csi,
    Frame,
    Heard,
    Hello,
    Nack,
    Stop,
    Want,
)

GOLDEN = [
    (
        Hello(1, 0x11223344, 0, 0xA1B2C3D4),
        "ca 01 01 01 18000000 44332211 0000000000000000 d4c3b2a1",
    ),
    (
        Csi(1, 0, 258, 12.5, -3.0, 2.0, -1, 7),
        "ca 01 02 01 29000000 00000000 0201000000000000"
        "0000000000002940 000040c0 00000040 ff 07000000",
    ),
    (
        Frame(0, 5, 3, 4, 1.5, 256, 1, 200, [9], [10, 11], b"abcd"),
        "ca 01 03 00 53000000 05000000 0300000000000000"
        "04 000000000000f83f 0001000000000000 0100 c800000000000000 01000000 02000000"
        "0900000000000000 0a00000000000000 0b00000000000000 61626364",
    ),
    (Ack(1, 5, 3, 9, 2), "ca 01 04 01 1c000000 05000000 0300000000000000 09000000 02000000"),
    (
        Nack(2, 5, 4, 2, 20, 16, 3, 0.5, 2.0, [17]),
        "ca 01 05 02 49000000 05000000 0400000000000000"
        "02 1400000000000000 1000000000000000 0300000000000000"
        "000000000000e03f 0000000000000040 01000000 1100000000000000",
    ),
    (Stop(0, 0, 1000, 1), "ca 01 06 00 18000000 00000000 e803000000000000 01000000"),
    (
        Csi(4, 0, 258, 12.5, -3.0, 2.0, -1, 7, 2.0),
        "ca 02 02 04 31000000 00000000 0201000000000000"
        "0000000000002940 000040c0 00000040 ff 07000000 0000000000000040",
    ),
    (
        Frame(0, 5, 3, 4, 1.5, 256, 1, 200, [9], [], b"abcd", [6]),
        "ca 02 03 00 4b000000 05000000 0300000000000000"
        "04 000000000000f83f 0001000000000000 0100 c800000000000000 01000000 00000000"
        "0900000000000000 0600000000000000 61626364",
    ),
    (
        Ack(0, 5, 3, 9, 2, 1),
        "ca 02 04 00 20000000 05000000 0300000000000000 09000000 02000000 01000000",
    ),
    (
        Nack(2, 5, 4, 3, 20, 16, 3, 0.5, 2.0, [17], b"\4", b"\2"),
        "ca 02 05 02 4b000000 05000000 0400000000000000"
        "03 1400000000000000 1000000000000000 0300000000000000"
        "000000000000e03f 0000000000000040 01000000 1100000000000000 04 02",
    ),
    (Heard(1, 5, 3, b"\1\0\1"), "ca 02 07 01 17000000 05000000 0300000000000000 010001"),
    (
        Want(0, 5, 3, 17, [2]),
        "ca 02 08 00 24000000 05000000 0300000000000000 1100000000000000 0200000000000000",
    ),
]


@pytest.mark.parametrize(("message", "text"), GOLDEN)
def test_golden_bytes(message, text):
    assert encode([message]) == bytes.fromhex(text)
    # Their text is compared, as NaN does not equal itself.
    assert repr(decode(bytes.fromhex(text))) == repr([message])


def test_one_frame_holds_many_messages():
    messages, texts = zip(*GOLDEN, strict=True)
    assert repr(decode(bytes.fromhex("".join(texts)))) == repr(list(messages))


def test_what_is_no_message_of_the_wire_is_not_written():
    class Pause(Stop):
        pass

    with pytest.raises(TypeError, match="no such message"):
        encode([Pause(0, 0, 0)])


def test_the_fingerprint_covers_rates_and_sizes_but_no_curve():
    modes = carq_rt.load_modes("hiperlan2")
    documented = zlib.crc32(struct.pack("<II6d", 1080, 4320, 0.5, 1, 1.5, 2.25, 3, 4.5))
    assert fingerprint(modes) == documented
    refitted = replace(modes, modes=(replace(modes.modes[0], a=100.0), *modes.modes[1:]))
    assert fingerprint(refitted) == documented
    assert fingerprint(replace(modes, slot_symbols=8640)) != documented


def delivered(frame):
    packets = []
    Destination(plan_for("direct"), lambda *packet: packets.append(packet)).handle(encode([frame]))
    return packets


@pytest.mark.parametrize("data", [b"", b"\x00", b"ends in\x80\x00\x00", bytes(range(130))])
def test_a_packet_is_data_mark_zeros_and_zlibs_crc(data):
    source = Source(plan_for("direct"), False, lambda seq: data)
    (frame,) = decode(source.handle(encode([Csi(0, 0, 0, 30.0)])))
    body = (data + b"\x80").ljust(131, b"\0")
    assert frame.packets == b"".join(
        body + struct.pack("<I", zlib.crc32(body, n)) for n in range(18)
    )
    assert delivered(frame) == list(enumerate([data] * 18))
    assert delivered(replace(frame, first_seq=1)) == []


def test_any_wrong_bit_fails_the_crc():
    body = b"x" * 130 + b"\x80"
    packet = int.from_bytes(body + struct.pack("<I", zlib.crc32(body, 7)))
    frame = Frame(0, 0, 0, 1, 0.0, 7, 1, packets=packet.to_bytes(135))
    assert delivered(frame) == [(7, b"x" * 130)]
    for bit in range(1080):
        assert delivered(replace(frame, packets=(packet ^ 1 << bit).to_bytes(135))) == []


def test_too_much_data_for_a_packet_is_refused():
    source = Source(plan_for("direct"), False, lambda seq: bytes(131))
    with pytest.raises(carq_rt.InputError, match="holds 130 bytes, not 131"):
        source.handle(encode([Csi(0, 0, 0, 30.0)]))


def test_only_the_mode_is_fed_back_if_the_plan_says_so():
    plan = plan_for("paper-constant")
    for node, policy in enumerate((plan.source, plan.relay)):
        third = policy.segments[2]
        csi = Csi(node, 0, 0, third.from_db + 0.01)
        fed_back = decode(Destination(plan, None).handle(encode([csi])))[-1]
        assert (fed_back.mode, math.isnan(fed_back.snr_db)) == (third.mode, True)


def decision(plan, **report):
    (frame,) = decode(Source(plan, True, None).handle(encode([Csi(0, 0, 0, **report)])))
    return frame.mode, frame.power_db


def test_a_report_carries_its_power_and_age():
    plan = plan_for("optimal")
    table = carq_rt.Controller(plan, "source")
    older = 18.0 - plan.stale_backoff_db
    assert table.decide(older) != table.decide(18.0) != table.decide(24.0)
    assert decision(plan, snr_db=24.0, tx_power_db=6.0) == table.decide(18.0)
    assert decision(plan, snr_db=18.0, age=plan.scenario.feedback_delay + 1) == table.decide(older)
    assert decision(plan, snr_db=18.0, age=plan.max_report_age + 1) == (0, -math.inf)
    assert decision(plan, snr_db=18.0, tx_power_db=-math.inf) == (0, -math.inf)


@pytest.mark.parametrize("victim", [None, *ROLES])
def test_the_radio_in_the_docs_drives_real_nodes_and_outlives_each(victim):
    page = (Path(__file__).parents[2] / "docs" / "wire.md").read_text()
    example = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)
    plan, arrived, running = plan_for("paper-constant"), [], {}

    def start(role):
        deliver = (lambda seq, _: arrived.append(seq)) if role == "destination" else None
        running[role] = stack.enter_context(ExitStack())
        node = carq_rt.Node(plan, role, places, deliver=deliver)
        return running[role].enter_context(serving(node))

    def snr_db(link, slot):
        if victim and (link, slot) == ("sd", 20):
            running[victim].close()
            # The slots left take less time than a call does, so the radio holds them until then.
            uplink = start(victim)._uplink
            wait_until(lambda: uplink._connection.ready)
        return 40.0

    def air(link, frame):
        # S-D spoils the last packet of each frame, which only the relay can then deliver.
        return frame[:-1] + bytes([frame[-1] ^ 1]) if link == "sd" else frame

    with ExitStack() as stack:
        places, _ = Processes(stack).endpoints("ipc")
        for role in ROLES:
            start(role)
        example["radio"](places.radio.address, 50, snr_db, air)
    assert len(set(arrived)) == len(arrived)
    # The run ends before the relay's last turn, and a restart costs a frame or two.
    if victim is None:
        assert sorted(arrived) == list(range(50 * 18 - 1))
    assert len(arrived) > 45 * 18
    assert sum(seq % 18 == 17 for seq in arrived) > 44
