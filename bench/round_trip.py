"""A node's round trip from CSI to decision, compared with a bare pyzmq echo of the same CSI.

    python bench/round_trip.py [ROUNDS]

On ipc and tcp the same node is timed on our own ZMTP and on libzmq. They take turns, in short
bursts, so that all see the same load on the machine.
"""

import multiprocessing
import os
import sys
import threading
import time
from contextlib import ExitStack

import numpy as np
import zmq

import carq_rt
from carq_rt.benchmark.round_trip import TRANSPORTS, Prober, probed_node
from carq_rt.testbed.child import Job
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.wire.endpoints import private_endpoints

BURST = 300
BUSY_POLL = {"node": False, "busy-poll": True}


def echo(address):
    """The quickest echo in pyzmq: no timeout, no polling, and no Python wrappers."""
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.routing_id = b"source"
    socket.connect(address)
    socket.send(b"ready")
    send = zmq.backend.Socket.send
    receive = zmq.backend.Socket.recv
    while True:
        send(socket, receive(socket))


def probed_echo(stack, plan, transport):
    if transport == "inproc":
        places = private_endpoints(f"inproc://{os.urandom(8).hex()}/")
        prober = Prober(stack, plan, places)
        threading.Thread(target=echo, args=(places.radio.address,), daemon=True).start()
        return prober
    places, listener = Processes(stack).endpoints(transport)
    prober = Prober(stack, plan, places, listener)
    process = multiprocessing.get_context("spawn").Process(
        target=echo, args=(places.radio.address,)
    )
    process.start()
    stack.callback(process.join)
    stack.callback(process.terminate)
    return prober


def probed_on_libzmq(stack, plan, transport, busy_poll):
    processes = Processes(stack)
    places, listener = processes.endpoints(transport)
    prober = Prober(stack, plan, places, listener)
    processes.start(("source",), plan, Job(endpoints=places, busy_poll=busy_poll, libzmq=True))
    return prober


def compare(plan, transport, rounds):
    with ExitStack() as stack:
        probers = {"echo": probed_echo(stack, plan, transport)}
        for name, busy_poll in BUSY_POLL.items():
            probers[name] = stack.enter_context(probed_node(plan, transport, busy_poll))
            # Over inproc every node uses libzmq.
            if transport != "inproc":
                probers[f"{name}, libzmq"] = probed_on_libzmq(stack, plan, transport, busy_poll)
        bursts = {name: [] for name in probers}
        for turn in range(rounds):
            for name in np.random.default_rng(turn).permutation(list(probers)):
                bursts[name].append(probers[name].sample(BURST))
                # Long enough for a busy-polling node to go back to sleep.
                time.sleep(0.15 * name.startswith("busy-poll"))
    figures = {name: np.percentile(runs, [50, 99]) / 1000 for name, runs in bursts.items()}
    for name, (median, tail) in figures.items():
        ratios = figures[name] / figures["echo"]
        print(f"{transport:8}{name:19}{median:8.1f}{tail:8.1f}{ratios[0]:10.2f}{ratios[1]:8.2f}")
    for name in BUSY_POLL:
        if f"{name}, libzmq" in figures:
            median, tail = figures[name] / figures[f"{name}, libzmq"]
            print(f"{transport:8}{name}, own ZMTP / libzmq: median {median:.2f}, 99% {tail:.2f}")


def main():
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    plan = carq_rt.make_plan(carq_rt.load_scenario("field"))
    print(f"{rounds * BURST:,} round trips each; load before: {os.getloadavg()[0]:.2f}")
    print(f"{'':27}{'median':>8}{'99%, us':>8}{'x echo:':>10}{'99%':>8}")
    for transport in TRANSPORTS:
        compare(plan, transport, rounds)


if __name__ == "__main__":
    main()
