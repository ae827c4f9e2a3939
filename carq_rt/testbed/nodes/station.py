"""What the three roles share, apart from their work on each message: set-up, greetings, plans."""

from __future__ import annotations

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.testbed.nodes._stations import CompiledStation
from carq_rt.testbed.wire._codec import encode
from carq_rt.testbed.wire.drops import Drops, log
from carq_rt.testbed.wire.messages import RADIO, Hello, fingerprint, new_session, retransmitter_of
from carq_rt.testbed.wire.packets import packet_bytes


class Station(CompiledStation):
    """Takes a ZeroMQ frame, and gives the one that answers it."""

    def __init__(self, node: int, plan: Plan, arq: object) -> None:
        modes = plan.scenario.modes
        self.plan, self.protocol, self.drops = plan, protocol_of(plan), Drops()
        # The newest wire version that this node would use, and that its radio carries.
        self.wire_version = 2 if self.protocol.coordinated else 1
        self.radio_version = 2
        # The radio has said that another process holds our role; our own HELLO has come back.
        self.displaced = self.echoed = False
        self._session = new_session()
        self._radio_session: int | None = None
        sizes = packet_bytes(plan.scenario), modes.frame_packets()
        super().__init__(node, fingerprint(modes), *sizes, retransmitter_of(self.protocol), arq)

    def follow(self, plan: Plan) -> None:
        """The role's part of `set_plan`."""
        raise NotImplementedError

    def counters(self) -> dict[str, object]:
        raise NotImplementedError

    def set_plan(self, plan: Plan) -> None:
        """Refuse a plan that the other nodes could not work with; otherwise adopt it."""
        require_plan(plan)
        new, old = plan.scenario, self.plan.scenario
        if fingerprint(new.modes) != self.table:
            raise InputError(
                "the new plan has other rates or packet sizes; restart every part to use it"
            )
        if plan.retransmitter != self.plan.retransmitter:
            raise InputError(
                f"the new plan's retransmitter is `{plan.retransmitter}`, not "
                f"`{self.plan.retransmitter}`; restart every node to use it"
            )
        same_traffic = (new.load, new.max_delay) == (old.load, old.max_delay)
        if protocol_of(plan) != self.protocol or not same_traffic:
            raise InputError(
                "the new plan has other relays, transmissions, load or deadline; "
                "restart every node to use it"
            )
        packet_bytes(new)
        self.follow(plan)
        self.plan = plan

    def hello(self) -> bytes:
        """Its `slot` offers a wire version past the first, in a way that older peers pass over."""
        offer = self.wire_version if self.wire_version > 1 else 0
        return encode([Hello(self.node, self.table, offer, self._session)])

    def take_hello(self, hello: Hello) -> None:
        self.echoed |= (hello.node, hello.session) == (self.node, self._session)
        self.displaced |= hello.node == self.node and hello.session != self._session
        if hello.node != RADIO:
            return
        self.radio_version = 2 if hello.slot >= 2 else 1
        if self.protocol.coordinated and self.radio_version < 2:
            self.drops.complain(
                "on a radio of wire version 1, which cannot carry this plan's choice of who repeats"
            )
        if hello.session == self._radio_session:
            return
        log.info("joined the radio" if self._radio_session is None else "the radio is back")
        if self._radio_session is not None:
            self.restart()
        self._radio_session = hello.session


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan")
