"""The real radio and the real nodes, joined by function calls in place of sockets."""

from collections import deque
from functools import cache

import carq_rt
from carq_rt.emulator.channel import generated_channel
from carq_rt.testbed.nodes._transmitters import Relay, Source
from carq_rt.testbed.nodes.destination import Destination
from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.radio.hub import Hub, hello_from
from carq_rt.testbed.radio.slot_cycle import Radio
from carq_rt.testbed.wire.messages import ROLES, SOURCE, fingerprint

SCHEMES = ("optimal", "paper", "paper-constant", "direct", "olla")
FIELD = carq_rt.load_scenario("field")


@cache
def plan_for(scheme, scenario=FIELD):
    return carq_rt.make_plan(scenario, scheme)


class Link:
    """`deliveries` lists all that any destination handed over, across restarts."""

    def __init__(self, plan, *, seed=1, faults=None, open_loop=False, truth=None, slot_s=None):
        self.plan, self.truth = plan, truth or plan.scenario
        self.seed, self.faults, self.open_loop = seed, faults or Faults(), open_loop
        self.slot_s = slot_s
        self.deliveries = []
        self.stations = {}
        self.events = {}
        self._hellos = {}
        self.tap = lambda role, data: None
        self.new_radio()
        for role in ROLES:
            self.start(role)

    def new_radio(self):
        self.inbox = deque()
        emulator = Emulator(self.truth, self.seed, generated_channel(self.truth, self.seed))
        hub = Hub(self, fingerprint(self.truth.modes))
        self.radio = Radio(hub, emulator, faults=self.faults, seed=self.seed, slot_s=self.slot_s)
        self.radio.on_csi.append(self._fire)
        for role in self.stations:
            self._greet(role)

    def start(self, role):
        """Start a node. One that was running is gone without a word, as after SIGKILL."""
        if role == "source":
            station = Source(self.plan, not self.open_loop, None)
        elif role == "relay":
            station = Relay(self.plan, not self.open_loop)
        else:
            station = Destination(self.plan, lambda *packet: self.deliveries.append(packet))
        self.stations[role] = station
        self._greet(role)

    def run(self, slots):
        try:
            self.radio.run(slots)
        finally:
            self.radio.emulator.close()
        return self

    def counts(self):
        """Offered, delivered, lost and pending, each from the node that keeps it."""
        source, ledger = self.stations["source"], self.stations["destination"].arq
        senders = [self.stations[role] for role in ROLES[:2] if role in self.stations]
        lost = ledger.lost + sum(sender.abandoned for sender in senders)
        return source.arq.offered, ledger.delivered, lost, sum(s.arq.pending for s in senders)

    def send_to(self, name, data):
        if (station := self.stations.get(name.decode())) is None:
            return False
        self.tap(name.decode(), data)
        if reply := station.handle(data):
            self.inbox.append((name, reply))
        return True

    def receive_from(self, timeout):
        if self.inbox:
            return self.inbox.popleft()
        # Nothing more can come, so the nodes are idle, and idle nodes greet.
        for role in self.stations:
            self.inbox.append((role.encode(), self._hellos[role]))
        return None

    def _greet(self, role):
        station = self.stations[role]
        self._hellos[role] = hello = hello_from(station.node, station.table)
        self.inbox.append((role.encode(), hello))

    def _fire(self, csi):
        if csi.node == SOURCE and (event := self.events.pop(csi.slot, None)):
            event()
