"""A GNU Radio Embedded Python block that holds a carq-rt controller. See docs/gnuradio.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pmt
from gnuradio import gr

if TYPE_CHECKING:
    from carq_rt import Controller

IN, OUT, SLOT = map(pmt.intern, ("in", "out", "slot"))
CSI_KEYS = "tx_power_db", "age", "attempt", "sr_snr_db", "elapsed"
ACK_KEYS = "lost", "relayed", "slots_ago", "relay_airtime", "relay_energy"
SILENCE = 0, float("-inf")


class ControllerBlock(gr.basic_block):
    """Chooses the mode and power of each frame, by a plan from `carq-rt plan -o FILE`.

    In, once a slot: {type: csi, snr_db: 12.5}
    In, after a frame: {type: ack, sent: 9, failed: 1}
    Out, for each csi: {mode: 4, power_db: -1.5}. Mode 0 is silence.
    """

    def __init__(
        self, plan_file: str = "plan.json", role: Literal["source", "relay"] = "source"
    ) -> None:
        # GRC builds the block at each edit to find its ports, so the plan waits for `start`.
        gr.basic_block.__init__(self, name="carq-rt controller", in_sig=None, out_sig=None)
        if role not in ("source", "relay"):
            raise ValueError(f"the role must be 'source' or 'relay', not {role!r}")
        self._plan_file, self._role = plan_file, role
        self._started, self._warnings = False, 0
        self._log = gr.logger("carq-rt controller")
        self.controller: Controller | None = None
        # One port for both kinds of message, as GNU Radio keeps their order only within a port.
        self.message_port_register_in(IN)
        self.message_port_register_out(OUT)
        self.set_msg_handler(IN, self.handle)

    @property
    def plan_file(self) -> str:
        """Setting it in a running flowgraph changes the plan from the next decision on."""
        return self._plan_file

    @plan_file.setter
    def plan_file(self, path: str) -> None:
        self._plan_file = path
        if self._started:
            self._load()

    def start(self) -> bool:
        # A flowgraph starts its blocks again after each `unlock`.
        if self.controller is None:
            self._load()
        self._started = True
        return True

    def handle(self, message: Any) -> None:
        # An exception would end this block's thread, and the link with it.
        try:
            metadata = pmt.car(message) if pmt.is_pdu(message) else message
            kind = _entry(metadata, "type")
            if kind == "csi":
                self._answer(metadata)
            elif kind != "ack":
                raise ValueError("`type` must be csi or ack")
            elif self.controller is not None:
                ack = self._read(metadata)
                self.controller.feedback(ack["sent"], ack["failed"], **_pick(ack, ACK_KEYS))
        except KeyError as error:
            self._log.warn(f"ignoring a message without {error}")
        except (ValueError, TypeError, OverflowError, RuntimeError) as error:
            self._log.warn(f"ignoring a message: {error}")

    def _load(self) -> None:
        # An exception in `start` would leave the flowgraph waiting for this block for ever.
        outcome = "staying silent" if self.controller is None else "keeping the old plan"
        try:
            # Imported late, so that a GRC without carq-rt can still edit the flowgraph.
            import carq_rt

            plan = carq_rt.Plan.load(self._plan_file)
            if self.controller is None:
                self.controller = carq_rt.Controller(plan, self._role)
            else:
                self.controller.set_plan(plan)
        except ImportError as error:
            self._log.error(f"{outcome}: {error}; install carq-rt for this flowgraph's Python")
        except (ValueError, TypeError) as error:
            self._log.error(f"{outcome}: {error}")

    def _answer(self, metadata: Any) -> None:
        mode, power_db = SILENCE
        if self.controller is not None:
            csi = self._read(metadata)
            mode, power_db = self.controller.decide(csi["snr_db"], **_pick(csi, CSI_KEYS))
        decision = pmt.to_pmt({"mode": mode, "power_db": power_db})
        if pmt.dict_has_key(metadata, SLOT):
            decision = pmt.dict_add(decision, SLOT, pmt.dict_ref(metadata, SLOT, pmt.PMT_NIL))
        self.message_port_pub(OUT, decision)

    def _read(self, metadata: Any) -> dict[str, Any]:
        import carq_rt

        return carq_rt.read_pmt(pmt.serialize_str(metadata), self._warn)

    def _warn(self, text: str) -> None:
        # A receiver may give a sentinel in every slot.
        self._warnings += 1
        if str(self._warnings).rstrip("0") == "1":
            self._log.warn(text)


def _entry(metadata: Any, name: str) -> str:
    if not pmt.is_dict(metadata):
        raise TypeError("it must be a dict or a PDU")
    return str(pmt.dict_ref(metadata, pmt.intern(name), pmt.PMT_NIL))


def _pick(fields: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: fields[name] for name in names if name in fields}
