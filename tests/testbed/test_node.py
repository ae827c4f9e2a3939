"""A node on real sockets, driven from the test's own loop or thread."""

import json
import logging
import os
import select
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from testbed.garbage import malformed
from testbed.in_memory import plan_for
from testbed.rig import wait_until

import carq_rt
from carq_rt.arq._machines import Percentiles
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.wire._native import decode, encode
from carq_rt.testbed.wire.endpoints import private_endpoints
from carq_rt.testbed.wire.messages import Csi, Frame, Stop


class Bench:
    """A source, and a radio's socket in the test's hands."""

    def __init__(self, stack, libzmq):
        self.places, _ = Processes(stack).endpoints("ipc")
        self.context = stack.enter_context(zmq.Context())
        self.radio = stack.enter_context(self.context.socket(zmq.ROUTER))
        self.radio.linger = self.radio.sndhwm = 0
        self.radio.rcvtimeo, self.radio.router_handover = 60_000, 1
        self.radio.bind(self.places.radio.address)
        self.node = stack.enter_context(
            carq_rt.Node(plan_for("paper"), "source", self.places, libzmq=libzmq)
        )
        self._stack = stack

    def in_thread(self):
        thread = threading.Thread(target=self.node.serve)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(self.node.stop)
        self.radio.recv_multipart()

    def send(self, data):
        self.radio.send_multipart([b"source", data])

    def frame(self):
        while type(message := decode(self.radio.recv_multipart()[1])[0]) is not Frame:
            pass
        return message

    def decide(self, slot, snr_db):
        self.send(encode([Csi(0, 0, slot, snr_db)]))
        frame = self.frame()
        assert frame.slot == slot
        return frame.mode, frame.power_db


@pytest.fixture(params=["own ZMTP", "libzmq"])
def bench(request):
    with ExitStack() as stack:
        yield Bench(stack, request.param == "libzmq")


def table(scheme="paper"):
    return carq_rt.Controller(plan_for(scheme), "source")


def test_a_node_runs_in_the_callers_select_loop(bench):
    while not bench.radio.poll(0):
        assert bench.node.poll(0.01) == 0
    for slot, snr_db in enumerate([3.0, 9.5, 21.0]):
        bench.send(encode([Csi(0, 0, slot, snr_db)]))
        answered = 0
        while not answered:
            assert select.select([bench.node], [], [], 60)[0]
            answered = bench.node.poll()
        frame = bench.frame()
        assert (frame.mode, frame.power_db) == table().decide(snr_db)


@pytest.mark.slow
def test_a_node_fed_100_000_malformed_messages_still_answers(bench, caplog):
    bench.in_thread()
    assert bench.decide(0, 9.5) == table().decide(9.5)
    for data in malformed(1, 100_000, 0):
        bench.send(data)
    bench.send(bytes(5 << 20))
    assert bench.decide(1, 14.0) == table().decide(14.0)
    dropped = bench.node.status()["dropped"]
    assert (sum(dropped.values()), dropped["oversized"]) == (100_001, 1)
    assert min(dropped["malformed"], dropped["unknown"], dropped["refused"]) > 1000
    assert 0 < len([r for r in caplog.records if r.levelno >= logging.WARNING]) < 20


def test_a_node_comes_back_after_a_message_that_breaks_the_connection(bench, caplog):
    bench.in_thread()
    bench.send(bytes(9 << 20))
    wait_until(lambda: "over 8 MiB" in caplog.text)
    # All earlier greetings are in by now, so the next comes over the new connection.
    while bench.radio.poll(0):
        bench.radio.recv_multipart()
    bench.radio.recv_multipart()
    assert bench.decide(0, 9.5) == table().decide(9.5)


def test_a_stop_is_not_lost_when_the_radio_hangs_up_at_once(bench):
    while not bench.radio.poll(0):
        bench.node.poll(0.01)
    bench.send(encode([Stop(0, 0, 0)]))
    bench.radio.close(linger=60_000)
    bench.context.term()
    time.sleep(0.2)
    assert bench.node.poll(10) == 1
    assert bench.node.finished


def test_another_version_is_refused_in_plain_words(bench):
    bench.in_thread()
    bench.send(b"\xca\x04" + bytes(39))
    bench.decide(0, 9.5)
    assert "wire version 4 and this is version 3" in bench.node.status()["refusal"]


def test_another_thread_can_change_the_plan(bench):
    bench.in_thread()
    assert bench.decide(0, 12.0) == table().decide(12.0)
    bench.node.set_plan(plan_for("paper-constant"))
    assert bench.decide(1, 12.0) == table("paper-constant").decide(12.0) != table().decide(12.0)


def test_the_published_counters_explain_the_last_decision(bench):
    bench.in_thread()
    mode, power_db = bench.decide(0, 12.0)
    with bench.context.socket(zmq.SUB) as watcher:
        watcher.rcvtimeo, watcher.linger = 60_000, 0
        watcher.subscribe(b"")
        watcher.connect(bench.places.source.status)
        status = json.loads(watcher.recv())
    segment = next(s for s in plan_for("paper").source.segments[::-1] if s.from_db <= 12.0)
    assert (status["mode"], status["power_db"], status["snr_db"]) == (mode, power_db, 12.0)
    assert status["controller"]["segment_db"][0] == segment.from_db
    assert list(status) == [
        *("version", "part", "slot", "scheme", "snr_db", "mode", "power_db", "pending"),
        *("retracted", "unheard", "energy", "controller", "modes", "offered", "dropped"),
        "refusal",
    ]


def test_a_socket_file_is_not_stolen_and_not_left_behind(bench):
    path = bench.places.source.status.removeprefix("ipc://")
    with pytest.raises(carq_rt.InputError, match="already in use"):
        carq_rt.Node(plan_for("paper"), "source", bench.places)
    assert os.path.exists(path)
    bench.node.close()
    assert not os.path.exists(path)
    with open(path, "w") as file:
        file.write("precious")
    with pytest.raises(carq_rt.InputError, match="a file of that name exists"):
        carq_rt.Node(plan_for("paper"), "source", bench.places)


def test_a_node_starts_without_numpy():
    code = (
        "import sys, carq_rt.cli.node, carq_rt.testbed.nodes.node; sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_latency_percentiles_match_numpys():
    samples_us = np.random.default_rng(0).lognormal(5, 1, 20_000)
    latencies = Percentiles()
    for sample in samples_us:
        latencies.add(round(sample))
    expected = np.percentile(samples_us, [50, 99, 99.9, 100], method="inverted_cdf")
    summary = latencies.summary({"median": 0.5, "p99": 0.99, "p99_9": 0.999})
    assert list(summary.values()) == pytest.approx(expected, rel=0.011)


def test_a_serving_node_gives_its_descriptor(bench):
    bench.in_thread()
    assert bench.node.fileno() >= 0
    bench.radio.recv_multipart()


def test_an_inproc_address_is_free_as_soon_as_its_node_is_closed():
    endpoints = private_endpoints("inproc://")
    for _ in range(200):
        with carq_rt.Node(plan_for("direct"), "source", endpoints) as node:
            assert not node.finished
