"""Timing a real source node from CSI to decision, as its radio sees it."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle, islice

import numpy as np
import zmq
from numpy.typing import NDArray

from carq_rt.emulator.channel import generated_channel
from carq_rt.plan.plan import Plan
from carq_rt.testbed.child import Job
from carq_rt.testbed.launcher import Processes
from carq_rt.testbed.nodes.node import Node
from carq_rt.testbed.wire._native import decode, encode
from carq_rt.testbed.wire.endpoints import Endpoints, private_endpoints
from carq_rt.testbed.wire.messages import SOURCE, Csi, Hello
from carq_rt.testbed.wire.sockets import Options, Sockets

TRANSPORTS = ("inproc", "ipc", "tcp")
_WARM_UP = 200
_RECEIVE_TIMEOUT_MS = 30_000


class Prober:
    """Replaces the radio: sends the reports of a fading channel and times each answer."""

    def __init__(self, stack: ExitStack, plan: Plan, addresses: Endpoints, fd: int = -1) -> None:
        sockets = stack.enter_context(closing(Sockets(addresses, "radio", None, False)))
        # `fd` already listens at the radio's address. ZeroMQ gets a copy, as it will close it.
        own = os.dup(fd) if fd >= 0 else -1
        options: Options = {zmq.USE_FD: own, zmq.RCVTIMEO: _RECEIVE_TIMEOUT_MS, zmq.RCVHWM: 0}
        self._socket = sockets.bind(zmq.ROUTER, addresses.radio.address, (), options)
        reports_db = next(generated_channel(plan.scenario, 0)).sd_report_db.tolist()
        self._reports = enumerate(cycle(reports_db))
        self._is_connected = False

    def sample(
        self, count: int, before_each: Callable[[], object] | None = None
    ) -> NDArray[np.int64]:
        """Nanoseconds for each of `count` round trips, made back to back after a warm-up."""
        if not self._is_connected:
            # The node's first message shows that it can be reached.
            self._socket.recv_multipart()
            self._is_connected = True
        send = self._socket.send
        receive = self._socket.recv
        now = time.perf_counter_ns
        more = int(zmq.SNDMORE)
        samples = []
        for slot, report_db in islice(self._reports, _WARM_UP + count):
            csi = encode([Csi(SOURCE, 0, slot, report_db)])
            if before_each:
                before_each()
            start = now()
            send(b"source", more)
            send(csi)
            while True:
                receive()  # The node's routing id.
                data = receive()
                end = now()
                answer = decode(data)[0]
                if not isinstance(answer, Hello):
                    break
            if answer.slot != slot:
                raise RuntimeError(f"slot {slot} was answered with slot {answer.slot}")
            samples.append(end - start)
        return np.array(samples[_WARM_UP:], dtype=np.int64)


@contextmanager
def probed_node(plan: Plan, transport: str, busy_poll: bool) -> Iterator[Prober]:
    """A source in a process of its own, or for ``inproc`` in a thread, ready to be timed."""
    with ExitStack() as stack:
        if transport == "inproc":
            addresses = private_endpoints(f"inproc://{os.urandom(8).hex()}/")
            prober = Prober(stack, plan, addresses)
            node = stack.enter_context(Node(plan, "source", addresses))
            thread = threading.Thread(target=node.serve, kwargs={"busy_poll": busy_poll})
            thread.start()
            stack.callback(thread.join)
            stack.callback(node.stop)
        else:
            processes = Processes(stack)
            addresses, listener = processes.endpoints(transport)
            prober = Prober(stack, plan, addresses, listener)
            processes.start(("source",), plan, Job(endpoints=addresses, busy_poll=busy_poll))
        yield prober
