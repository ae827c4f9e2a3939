"""What happens in a lab: doubled nodes, wrong sockets and keys, odd counters, signals."""

import math
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest
import zmq
from testbed.in_memory import FIELD, Link, check_accounts, counts_of, plan_for
from testbed.rig import PATIENCE_S, Rig, serving, wait_until

import carq_rt
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.radio import hub
from carq_rt.testbed.wire._native import Destination, Relay, Source, decode, encode
from carq_rt.testbed.wire.keys import make_key
from carq_rt.testbed.wire.messages import PARTS, Csi, Hello
from carq_rt.testbed.wire.pmt import deserialise, serialise

pytestmark = pytest.mark.network


def free_tcp_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def start_twin(rig, role, *options):
    """A second process in `role`, with a status address of its own as on another host."""
    text = rig.endpoints.read_text().replace(f'{rig.folder}/{role}"', f'{rig.folder}/twin"')
    (rig.folder / "twin.toml").write_text(text)
    return rig.start(role, "--endpoints", rig.folder / "twin.toml", *options, name="twin")


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
@pytest.mark.parametrize("libzmq", [False, True])
def test_a_second_node_in_a_role_is_turned_away_and_the_first_carries_on(transport, libzmq):
    other_table = plan_for("direct", FIELD.replace(modes=carq_rt.load_modes("80211a")))
    address = free_tcp_address() if transport == "tcp" else None
    with Rig(plan_for("paper"), radio=address, libzmq=libzmq) as rig:
        for part in PARTS:
            rig.start(part, *["--slot-ms", 5] * (part == "radio"))
        rig.wait_for_traffic()
        for role in ("source", "destination"):
            assert start_twin(rig, role).wait(PATIENCE_S) == 2
            assert f"the radio already has a {role}" in rig.log("twin")
            assert f"refusing a second {role}" in rig.log("radio")
            rig.wait_for_traffic()
        other_table.save(rig.folder / "other.json")
        start_twin(rig, "source", "--plan", rig.folder / "other.json")
        rig.wait_for(lambda: "another mode table" in rig.log("radio"))
        rig.wait_for_traffic()


class Flowgraph(ExitStack):
    """A source on the PMT wire, and plain sockets in place of GNU Radio's blocks."""

    def __init__(self):
        super().__init__()
        folder = Processes(self).folder
        self.inward, self.outward = f"ipc://{folder}/in", f"ipc://{folder}/out"
        (path := folder / "endpoints.toml").write_text(
            f'[source]\npmt_in = "{self.inward}"\npmt_out = "{self.outward}"\n'
            f'status = "ipc://{folder}/status"'
        )
        self.context = self.enter_context(zmq.Context())
        self.node = carq_rt.Node(plan_for("paper"), "source", path, wire="pmt")
        self.enter_context(serving(self.node))

    def open(self, kind):
        opened = self.enter_context(self.context.socket(kind))
        opened.linger, opened.sndtimeo, opened.rcvtimeo = 0, 60_000, 60_000
        if kind == zmq.PULL:
            opened.connect(self.outward)
        else:
            opened.bind(self.inward)
        return opened


def report(slot):
    return serialise({"type": "csi", "slot": slot, "snr_db": 12.5})


def test_the_pmt_wire_recovers_from_a_wrong_block_and_a_huge_message(caplog):
    with Flowgraph() as graph:
        pull, wrong = graph.open(zmq.PULL), graph.open(zmq.PUB)
        wait_until(lambda: "must be a ZMQ PUSH Message Sink" in caplog.text)
        assert "PUSH Message Sink" in graph.node.status()["refusal"]
        wrong.close()
        time.sleep(0.2)
        push = graph.open(zmq.PUSH)
        push.send(report(0))
        assert deserialise(pull.recv())["slot"] == 0
        push.send(bytes(9 << 20))
        wait_until(lambda: "over 8 MiB" in caplog.text)
        push.send(report(1))
        assert deserialise(pull.recv())["slot"] == 1


def test_an_answer_waits_for_a_flowgraph_that_is_not_listening_yet(monkeypatch):
    monkeypatch.setattr("carq_rt.testbed.nodes.zmq_uplinks._UNSENT_S", PATIENCE_S)
    with Flowgraph() as graph:
        graph.open(zmq.PUSH).send(report(0))
        wait_until(lambda: graph.node.status()["slot"] == 0)
        assert deserialise(graph.open(zmq.PULL).recv())["slot"] == 0


def test_a_flowgraph_that_restarts_at_once_is_answered():
    with Flowgraph() as graph:
        pull = graph.open(zmq.PULL)
        for _ in range(3):
            with graph.open(zmq.PUSH) as push:
                for slot in range(2):
                    push.send(report(slot))
                    assert deserialise(pull.recv())["slot"] == slot
            time.sleep(0.2)


class WrappingLink(Link):
    """The nodes see slot numbers that wrap at `period`."""

    def send_to(self, name, data):
        messages, waiting = decode(data), len(self.inbox)
        for message in messages:
            message.slot %= self.period
        sent = super().send_to(name, encode(messages))
        if len(self.inbox) > waiting and type(messages[0]) is not Hello:
            answers, newest = decode(self.inbox.pop()[1]), self.radio.slot + 1
            for answer in answers:
                answer.slot = newest - (newest - answer.slot) % self.period
            self.inbox.append((name, encode(answers)))
        return sent


@pytest.mark.parametrize("period", [10, 160, 256])
def test_slot_counters_may_wrap(period):
    link = WrappingLink(plan_for("optimal"))
    link.period = period
    assert check_accounts(link.run(777)) == counts_of(
        carq_rt.simulate(link.plan, slots=777, seed=1)
    )


def private_source(stack):
    places, _ = Processes(stack).endpoints("ipc")
    return carq_rt.Node(plan_for("paper"), "source", places)


@pytest.mark.parametrize("stop_first", [True, False])
def test_a_node_can_be_closed_while_another_thread_serves(stop_first):
    for attempt in range(15):
        with ExitStack() as stack:
            with private_source(stack) as node:
                (thread := threading.Thread(target=node.serve)).start()
                if stop_first:
                    time.sleep(0.002 * attempt)
                    node.stop()
                else:
                    wait_until(lambda node=node: node._working)
            thread.join(PATIENCE_S)
            assert not thread.is_alive()
    with pytest.raises(carq_rt.InputError, match="closed"):
        [node.serve() for _ in range(2)]


def test_a_node_polls_with_over_1024_descriptors_open():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(2048, hard)), hard))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for _ in range(1100):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        with private_source(stack) as node:
            assert node.fileno() > 1024
            assert node.poll(0.06) == 0


def test_a_relay_with_another_plan_is_named_and_not_waited_for(monkeypatch, caplog):
    monkeypatch.setattr(hub, "_MUTE_AFTER_S", 0.3)
    link = Link(plan_for("paper"))
    link.stations["relay"] = Relay(plan_for("direct"), True)
    link.run(300)
    assert "no answer from the relay" in link.radio.status()["refusal"]
    assert "its retransmitter is `relay` and ours is `none`" in caplog.text
    assert 0 < link.radio.missed < 10


@pytest.mark.parametrize("snr_db", [127, 255.0, 3e4, 2.0**31, -999, -(2.0**31), math.inf])
def test_an_absurd_snr_is_no_report(snr_db, caplog):
    plan, csi = plan_for("optimal"), encode([Csi(0, 0, 0, snr_db)])
    source, destination = Source(plan, True, None), Destination(plan, None)
    assert decode(source.handle(csi))[0].mode == 0
    assert math.isnan(decode(destination.handle(csi))[-1].snr_db)
    assert source.drops.counts["malformed"] == destination.drops.counts["malformed"] == 1
    assert "is it linear, or a sentinel?" in caplog.text


@pytest.mark.slow
def test_a_quiet_node_is_logged_and_a_hang_up_keeps_the_recording():
    with Rig(plan_for("paper")) as rig:
        for part in PARTS:
            recorder = part in ("radio", "destination")
            rig.start(part, *["--record", rig.folder / f"{part}.csv"] * recorder)
        rig.wait_for(lambda: "relay" in rig.read("radio", "present"))
        rig.wait_for_traffic()
        rig.kill("relay")
        rig.wait_for(lambda: "the relay has gone quiet" in rig.log("radio"))
        for part in ("radio", "destination"):
            rig.running[part].send_signal(signal.SIGHUP)
            rig.last_words(part)
            assert carq_rt.read_trace(rig.folder / f"{part}.csv", column="sd_snr_db").count > 20
        assert not list(rig.folder.glob(".*"))


def test_a_wrong_radio_key_is_named():
    with Rig(plan_for("direct"), keys=True) as rig:
        rig.start("radio")
        lines = rig.endpoints.read_text().splitlines()
        lines[lines.index("[radio]") + 2] = f'public_key = "{make_key(rig.folder / "odd.key")}"'
        (rig.folder / "odd.toml").write_text("\n".join(lines))
        rig.start("source", "--endpoints", rig.folder / "odd.toml")
        rig.wait_for(lambda: "the radio's `public_key`" in rig.log("source"))


INTERRUPTED_START = """
import os, signal, sys, _carq_rt_command
class Interrupt:
    def find_spec(self, name, *_):
        if name == module:
            os.kill(os.getpid(), signal.SIGINT)
module, sys.argv[1:] = sys.argv[1], ["node", "source", "--plan", "absent.json"]
sys.meta_path.insert(0, Interrupt())
_carq_rt_command.main()
"""


@pytest.mark.parametrize("module", ["carq_rt.errors", "typer", "carq_rt.cli.node", "zmq"])
def test_ctrl_c_during_start_up_ends_a_command_quietly(module):
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED_START, module], capture_output=True, timeout=PATIENCE_S
    )
    assert (done.returncode, done.stderr.strip()) == (128 + signal.SIGINT, b"")
