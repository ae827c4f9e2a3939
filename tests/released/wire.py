"""Observes the bytes that nodes send to a radio written from docs/wire.md alone."""

import json
import math
import random
import struct
import time
from contextlib import ExitStack, contextmanager

import zmq
from released.command_line import ROLES, key_paths

import carq_rt

HELLO, CSI, STOP = 1, 2, 6
SLOTS, PACKET_BYTES = 24, 13
# Slots with something unusual in them.
NO_REPORT, OLD_REPORT, RAISED_PILOT, FRAME_NOT_SENT, RELAY_FADE = 5, 7, 9, 12, range(15, 19)


def with_short_packets(path, scratch):
    """The stored plan with smaller packets, to keep the record short. A frame holds as many."""
    document = json.loads(path.read_text())
    bits = 8 * PACKET_BYTES
    document["scenario"]["modes"] |= {"packet_bits": bits, "slot_symbols": 4 * bits}
    (scratch / "short.json").write_text(json.dumps(document))
    return carq_rt.Plan.load(scratch / "short.json")


@contextmanager
def open_nodes(plan, scratch, **options):
    text = f'[radio]\naddress = "ipc://{scratch}/air"\n'
    for role in ROLES:
        keys = ("status", "pmt_in", "pmt_out")
        text += f"[{role}]\n" + "".join(f'{key} = "ipc://{scratch}/{role}{key}"\n' for key in keys)
    (path := scratch / "link.toml").write_text(text)
    with ExitStack() as stack:
        yield {
            role: stack.enter_context(carq_rt.Node(plan, role, path, open_loop=True, **options))
            for role in ROLES
        }


def receive(socket, node):
    """The next ZeroMQ message on `socket`, while `node` gets time to work."""
    end = time.monotonic() + 30
    while not socket.poll(0):
        assert time.monotonic() < end, "the node did not answer"
        node.poll(0.001)
    return socket.recv_multipart()


def message(kind, node, slot, layout, *body):
    size = 20 + struct.calcsize("<" + layout)
    return struct.pack("<BBBBIIQ" + layout, 0xCA, 1, kind, node, size, 0, slot, *body)


def converse(socket, nodes):
    """Play the slot cycle, and return all that the nodes sent. The radio's side is seeded."""
    draws, said = random.Random(1), {}

    def ask(role, label, data):
        socket.send_multipart([role.encode(), data])
        while True:
            sender, answer = receive(socket, nodes[role])
            if answer[2] != HELLO:
                said[f"{label}, {sender.decode()}"] = answer.hex()
                return answer

    def csi(node, slot):
        snr_db = -30 if node and slot in RELAY_FADE else int(draws.random() * 80) / 4
        snr_db = math.nan if slot == NO_REPORT else snr_db
        pilot_db, age = 3 * (slot == RAISED_PILOT), 3 if slot == OLD_REPORT else math.nan
        return message(CSI, node, slot, "dffbI", snr_db, pilot_db, age, -1, 0)

    def air(frame, error_rate):
        repeats, given_up = struct.unpack_from("<II", frame, 47)
        heard = bytearray(frame)
        for start in range(55 + 8 * (repeats + given_up), len(frame), PACKET_BYTES):
            heard[start] ^= draws.random() < error_rate
        return bytes(heard)

    for role, node in nodes.items():
        while (hello := receive(socket, node))[0] != role.encode():
            pass
        # The last four bytes are the session, which is random.
        said[f"hello, {role}"] = hello[1][:-4].hex()
        socket.send_multipart([hello[0], message(HELLO, 3, 0, "I", 7)])
    received = overheard = b""
    for slot in range(SLOTS):
        label, reports = f"slot {slot}", csi(0, slot) + (csi(1, slot - 1) if slot else b"")
        feedback = ask("destination", label, received + reports)
        received = air(ask("relay", label, overheard + feedback), 0.2) if slot else b""
        frame, overheard = ask("source", label, feedback), b""
        if slot != FRAME_NOT_SENT:
            received, overheard = received + air(frame, 0.2), air(frame, 0.15)
    ask("destination", "stop", received + message(STOP, 2, SLOTS, "I", 0))
    return said


def observe_native(plans, scratch):
    found = {}
    # A relay that is told the SNR, one that is told only the mode, and a source that repeats.
    for name in ("optimal-field", "paper-constant-textbook", "olla-field"):
        plan = with_short_packets(plans / f"{name}.json", scratch)
        with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
            socket.linger = 0
            socket.bind(f"ipc://{scratch}/air")
            with open_nodes(plan, scratch) as nodes:
                found[name] = converse(socket, nodes)
                status = {role: node.status() for role, node in nodes.items()}
    return found | {"Node.status()": dict.fromkeys(key_paths(status), True)}


def pmt_dict(**fields):
    """GNU Radio's serialised form of a dict of symbols, integers and reals."""

    def value(item):
        if isinstance(item, str):
            return struct.pack(">BH", 2, len(item)) + item.encode()
        return struct.pack(">Bi", 3, item) if isinstance(item, int) else struct.pack(">Bd", 4, item)

    return b"".join(b"\x09\x07" + value(k) + value(v) for k, v in fields.items()) + b"\x06"


def pmt_fields(data):
    """Each key of a serialised dict, with the bytes of its value."""

    def end_of(at):
        if data[at] == 2:
            return at + 3 + int.from_bytes(data[at + 1 : at + 3])
        if data[at] == 10:
            element, count, padding = struct.unpack_from(">BIB", data, at + 1)
            return at + 7 + padding + count * {0: 1, 6: 8}[element]
        return at + {0: 1, 1: 1, 3: 5, 4: 9, 11: 9, 13: 9}[data[at]]

    fields, at = {}, 0
    while data[at] == 9:
        key_end = end_of(at + 2)
        key, at = data[at + 5 : key_end].decode(), end_of(key_end)
        fields[key] = data[key_end:at].hex()
    return fields


def observe_pmt(plans, scratch):
    """One message of each type, as it passes between a source and a destination."""
    plan, sockets = with_short_packets(plans / "optimal-field.json", scratch), {}
    with zmq.Context() as context, ExitStack() as stack:
        nodes = stack.enter_context(open_nodes(plan, scratch, wire="pmt"))
        for role in ("source", "destination"):
            push, pull = (stack.enter_context(context.socket(k)) for k in (zmq.PUSH, zmq.PULL))
            push.linger, push.sndtimeo = 0, 30_000
            # A node drops what it sends before the other end has connected.
            with pull.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as handshakes:
                pull.connect(f"ipc://{scratch}/{role}pmt_out")
                receive(handshakes, nodes[role])
                pull.disable_monitor()
            push.bind(f"ipc://{scratch}/{role}pmt_in")
            sockets[role] = push, pull

        def ask(role, messages, answers):
            push, pull = sockets[role]
            for data in messages:
                push.send(data)
            return [receive(pull, nodes[role])[0] for _ in range(answers)]

        first = ask("source", [pmt_dict(type="csi", snr_db=12.5)], 1)
        report = pmt_dict(type="csi", node="source", slot=1, snr_db=18.0, tx_power_db=3.0, age=2.0)
        feedback = ask("destination", [*first, report], 3)
        second = ask("source", feedback, 1)
        last = ask("destination", [*second, pmt_dict(type="stop", node="destination", slot=2)], 4)
    sent = [*first, *feedback, *second, *last]
    return {f"message {number}": pmt_fields(data) for number, data in enumerate(sent)}
