"""A GNU Radio Embedded Python block that holds a carq-rt controller. See docs/gnuradio.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pmt
from gnuradio import gr

if TYPE_CHECKING:
    from carq_rt import Controller

IN, OUT = pmt.intern("in"), pmt.intern("out")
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
        self._started = False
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
            fields = _fields(message)
            if fields.get("type") == "csi":
                self._answer(fields)
            elif fields.get("type") == "ack":
                self._learn(fields)
            else:
                raise ValueError("`type` must be csi or ack")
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

    def _answer(self, csi: dict[str, Any]) -> None:
        mode, power_db = SILENCE
        if self.controller is not None:
            mode, power_db = self.controller.decide(
                csi["snr_db"], **_pick(csi, "tx_power_db", "age")
            )
        decision = {"mode": mode, "power_db": power_db, **_pick(csi, "slot")}
        self.message_port_pub(OUT, pmt.to_pmt(decision))

    def _learn(self, ack: dict[str, Any]) -> None:
        if self.controller is not None:
            extras = _pick(ack, "lost", "relay_airtime", "relay_energy")
            self.controller.feedback(ack["sent"], ack["failed"], **extras)


def _fields(message: Any) -> dict[str, Any]:
    """The entries of a dict, or of a PDU's metadata."""
    fields = pmt.to_python(pmt.car(message) if pmt.is_pdu(message) else message)
    if not isinstance(fields, dict):
        raise TypeError("it must be a dict or a PDU")
    return fields


def _pick(fields: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: fields[name] for name in names if name in fields}
