"""A GNU Radio Embedded Python block that holds a carq-rt controller. See docs/gnuradio.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pmt
from gnuradio import gr

if TYPE_CHECKING:
    from carq_rt import Controller

IN, OUT, REPLIES, SLOT = map(pmt.intern, ("in", "out", "replies", "slot"))
CSI_KEYS = "tx_power_db", "age", "attempt", "sr_snr_db", "elapsed"
ACK_KEYS = "lost", "relayed", "slots_ago", "relay_airtime", "relay_energy"
FRAME_KEYS = "frame", "mode", "power_db", "airtime"
LIMIT_KEYS = "modes", "max_power_db"
SILENCE = {"mode": 0, "power_db": float("-inf")}


class ControllerBlock(gr.basic_block):
    """Chooses the mode and power of each frame, by a plan from `carq-rt plan -o FILE`.

    In, once a slot: {type: csi, snr_db: 12.5}
    In, after a frame: {type: ack, sent: 9, failed: 1}
    Out, for each csi: {mode: 4, power_db: -1.5, frame: 17}. Mode 0 is silence.
    It also takes the types limit, preview and mode_statistics, and answers the last two on
    `replies`. Set `closed_loop` if the flowgraph sends ACKs.
    """

    def __init__(
        self,
        plan_file: str = "plan.json",
        role: Literal["source", "relay"] = "source",
        closed_loop: bool = False,
    ) -> None:
        # GRC builds the block at each edit to find its ports, so the plan waits for `start`.
        gr.basic_block.__init__(self, name="carq-rt controller", in_sig=None, out_sig=None)
        if role not in ("source", "relay"):
            raise ValueError(f"the role must be 'source' or 'relay', not {role!r}")
        self._plan_file, self._role = plan_file, role
        self._closed_loop = closed_loop
        # The last limit that came before there was a controller.
        self._early_limit = pmt.make_dict()
        self._started, self._warnings = False, 0
        self._log = gr.logger("carq-rt controller")
        self.controller: Controller | None = None
        # One port for all kinds of message, as GNU Radio keeps their order only within a port.
        self.message_port_register_in(IN)
        self.message_port_register_out(OUT)
        self.message_port_register_out(REPLIES)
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
                self._publish(OUT, self._decide(metadata), metadata)
            elif kind == "ack":
                self._give_feedback(metadata)
            elif kind == "limit":
                self._limit(self.controller, metadata)
            elif kind == "preview":
                self._publish(REPLIES, {"type": kind, **self._preview(metadata)}, metadata)
            elif kind == "mode_statistics":
                self._publish(REPLIES, {"type": kind, "modes": self._mode_rows()}, metadata)
            else:
                raise ValueError("`type` must be csi, ack, limit, preview or mode_statistics")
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
                controller = carq_rt.Controller(plan, self._role, closed_loop=self._closed_loop)
                self._limit(controller, self._early_limit)
                self.controller = controller
            else:
                self.controller.set_plan(plan)
        except ImportError as error:
            self._log.error(f"{outcome}: {error}; install carq-rt for this flowgraph's Python")
        except (ValueError, TypeError) as error:
            self._log.error(f"{outcome}: {error}")

    def _decide(self, metadata: Any) -> dict[str, Any]:
        if self.controller is None:
            return {**SILENCE, "frame": -1}
        csi = self._read(metadata)
        mode, power_db = self.controller.decide(csi["snr_db"], **_pick(csi, CSI_KEYS))
        return {"mode": mode, "power_db": power_db, "frame": self.controller.last_frame}

    def _give_feedback(self, metadata: Any) -> None:
        if self.controller is not None:
            ack = self._read(metadata)
            options = _pick(ack, ACK_KEYS + FRAME_KEYS)
            self.controller.feedback(ack["sent"], ack["failed"], **options)

    def _limit(self, controller: Controller | None, metadata: Any) -> None:
        if controller is None:
            self._early_limit = metadata
        else:
            controller.limit(**_pick(self._read(metadata), LIMIT_KEYS))

    def _preview(self, metadata: Any) -> dict[str, Any]:
        if self.controller is None:
            return {**SILENCE, "per": 0.0, "goodput": 0.0}
        csi = self._read(metadata)
        return self.controller.preview(csi["snr_db"], **_pick(csi, CSI_KEYS))._asdict()

    def _mode_rows(self) -> list[dict[str, Any]]:
        rows = [] if self.controller is None else self.controller.mode_statistics()
        return [row._asdict() for row in rows]

    def _publish(self, port: Any, fields: dict[str, Any], request: Any) -> None:
        answer = pmt.to_pmt(fields)
        if pmt.dict_has_key(request, SLOT):
            answer = pmt.dict_add(answer, SLOT, pmt.dict_ref(request, SLOT, pmt.PMT_NIL))
        self.message_port_pub(port, answer)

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
