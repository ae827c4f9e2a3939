"""Datagrams through the link: whole and in order, or counted as dropped."""

import json
import random
import signal
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import run_cli
from testbed.in_memory import FIELD, Link, cases, link_plan, plan_for
from testbed.rig import COMMAND, PATIENCE_S, Rig, serving

import carq_rt
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.traffic.datagrams import DatagramReceiver, DatagramSender
from carq_rt.testbed.wire.endpoints import load_endpoints

pytestmark = pytest.mark.network


def carrying_datagrams(link):
    source, destination = link.stations["source"], link.stations["destination"]
    source.traffic = sender = DatagramSender(130)
    destination.deliver = None
    destination.receiver = receiver = DatagramReceiver(destination.drops)
    return sender, receiver


def datagram(number):
    """From 1 to 60,000 bytes, evenly on a log scale. The first two are the extremes."""
    rng = random.Random(number)
    return rng.randbytes([1, 60_000][number] if number < 2 else round(60_000 ** rng.random()))


def pass_through(link, count):
    """Offer `count` datagrams as fast as the queue drains, and check what comes out."""
    (sender, receiver), accepted, arrived = carrying_datagrams(link), [], []

    def is_over():
        while sender.offered < count and link.stations["source"].unsent < 500:
            data = datagram(sender.offered)
            accepted.extend([hash(data)] * sender.offer(data))
            if len(data) > 1000:
                break
        arrived.extend(map(hash, iter(lambda: receiver.next(0), None)))
        return receiver.delivered + receiver.dropped + sender.dropped >= count

    link.run(100 * count, is_over)
    assert receiver.delivered + receiver.dropped + sender.dropped == sender.offered == count
    assert len(arrived) == receiver.delivered
    remaining = iter(accepted)
    assert all(data in remaining for data in arrived)
    return receiver


@pytest.mark.slow
def test_10_000_datagrams_are_each_delivered_intact_or_counted():
    truth = FIELD.replace(snr_db=24, phy_loss_db=2, interference=0.01)
    link = Link(plan_for("optimal"), truth=truth, faults=Faults(control_loss=0.02))
    receiver = pass_through(link, 10_000)
    assert 0 < receiver.dropped < 1000


@pytest.mark.parametrize("name", cases("link", "light load and a deadline", "three relays"))
def test_datagrams_cross_every_kind_of_link(name):
    plan = link_plan(name)
    link = Link(plan, truth=plan.scenario.replace(phy_loss_db=2), faults=Faults(control_delay=0.05))
    receiver = pass_through(link, 100)
    assert receiver.delivered > (0 if plan.scenario.max_delay else 80)


def test_a_last_datagram_that_is_lost_whole_is_counted():
    steps = carq_rt.Step(slot=0, phy_loss_db=100), carq_rt.Step(slot=3, phy_loss_db=-40)
    link = Link(plan_for("direct"), truth=FIELD.replace(snr_db=30, steps=steps))
    sender, receiver = carrying_datagrams(link)
    sender.offer(b"gone")
    link.run(50)
    assert (receiver.delivered, receiver.dropped) == (0, 1)


def test_an_empty_queue_makes_idle_slots():
    link = Link(plan_for("optimal"), truth=FIELD.replace(snr_db=30, phy_loss_db=-40))
    sender, receiver = carrying_datagrams(link)
    link.events[100] = lambda: sender.offer(b"")
    link.run(200)
    assert (receiver.next(0), receiver.next(0)) == (b"", None)
    assert receiver.counters()["datagrams"]["delay_slots"]["worst"] == 1
    assert 0 < link.radio.emulator.energy <= 10 ** (FIELD.max_power_db / 10)


def test_nodes_send_and_receive():
    plan, sent = plan_for("paper"), [b"", b"x", bytes(range(256)) * 255 + bytes(255)]
    with Rig(plan) as rig, ExitStack() as stack:
        rig.start("radio", "--phy-loss-db", -40, "--slot-ms", 2)
        places = load_endpoints(rig.endpoints)
        source, destination = (
            stack.enter_context(serving(carq_rt.Node(plan, role, places, datagrams=True)))
            for role in ("source", "destination")
        )
        assert all(map(source.send, sent))
        assert [destination.receive(PATIENCE_S) for _ in sent] == sent
        assert destination.receive() is None
        with pytest.raises(carq_rt.InputError, match="65,535 bytes, not 65,536"):
            source.send(bytes(65_536))
        with pytest.raises(carq_rt.InputError, match="only a source"):
            destination.send(b"")


def udp_socket(stack):
    opened = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    opened.bind(("127.0.0.1", 0))
    return opened, f"127.0.0.1:{opened.getsockname()[1]}"


def free_udp_port():
    with ExitStack() as stack:
        return udp_socket(stack)[0].getsockname()[1]


def memory_kb(process):
    return 4 * int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux's /proc")
def test_ten_times_the_capacity_leaves_memory_flat_and_shows_on_the_monitor():
    with Rig(plan_for("optimal")) as rig:
        (outlet, out), port = udp_socket(rig), free_udp_port()
        rig.start("radio", "--slot-ms", 20)
        source = rig.start("source", "--udp-in", f"127.0.0.1:{port}")
        rig.start("destination", "--udp-out", out)
        rig.wait_for(lambda: rig.read("source", "slot") > 0)

        def flood(until):
            for _ in range(100):
                outlet.sendto(bytes(1000), ("127.0.0.1", port))
            return rig.read("source", "datagrams")["offered"] >= until

        rig.wait_for(lambda: flood(3000))
        before = memory_kb(source)
        rig.wait_for(lambda: flood(23_000))
        assert memory_kb(source) - before < 2000
        offered = rig.read("source", "datagrams")
        assert offered["offered"] > 10 * rig.read("destination", "datagrams")["delivered"] > 0
        assert offered["dropped"] > 0.8 * offered["offered"]
        screen = run_cli("monitor", "--endpoints", rig.endpoints, "--seconds", 3).stdout
    for words in ("kbit/s", "dropped", "delay median", "interference", "receiver loss"):
        assert words in screen


@pytest.mark.slow
def test_run_carries_datagrams_until_it_is_interrupted(tmp_path):
    plan_for("paper").save(tmp_path / "plan.json")
    with ExitStack() as stack:
        (outlet, out), inlet = udp_socket(stack), ("127.0.0.1", free_udp_port())
        words = f"run --plan plan.json --phy-loss-db -40 --slot-ms 2 --slots 100000 --udp-out {out}"
        words += f" --udp-in 127.0.0.1:{inlet[1]} --json"
        run = subprocess.Popen([*COMMAND, *words.split()], cwd=tmp_path, stdout=subprocess.PIPE)
        stack.enter_context(run)
        stack.callback(run.terminate)
        # What is sent before the source listens is lost, as always with UDP.
        outlet.settimeout(0.2)
        for _ in range(5 * PATIENCE_S):
            outlet.sendto(b"", inlet)
            try:
                outlet.recv(1)
                break
            except TimeoutError:
                pass
        outlet.settimeout(PATIENCE_S)
        for data in map(datagram, range(20)):
            outlet.sendto(data, inlet)
            assert next(filter(None, iter(lambda: outlet.recv(65_535), None))) == data
        run.send_signal(signal.SIGINT)
        counts = json.loads(run.communicate(timeout=PATIENCE_S)[0])["datagrams"]
    assert (run.returncode, counts["dropped"], counts["pending"]) == (0, 0, 0)
    assert counts["offered"] == counts["delivered"] > 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--udp-in 0.0.0.0:5000 --udp-out 127.0.0.1:5001", "pass --insecure"),
        ("--udp-in 5000 --udp-out 127.0.0.1:5001", "write HOST:PORT"),
        ("--udp-in 127.0.0.1:5000", "give --udp-in and --udp-out"),
        ("--udp-in 127.0.0.1:5000 --udp-out localhost:5000", "different ports"),
    ],
)
def test_bad_addresses_get_one_message(options, message):
    done = run_cli("run", *options.split())
    assert (done.returncode, message in done.stderr) == (2, True)
