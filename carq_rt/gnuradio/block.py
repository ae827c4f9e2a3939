"""A GNU Radio block that holds a controller. docs/gnuradio.md lists its messages."""

from typing import Any, Literal, Self

import pmt  # type: ignore[import-not-found]
from gnuradio import gr  # type: ignore[import-not-found]

from carq_rt.controller._controller import Controller
from carq_rt.files.disk import FilePath
from carq_rt.gnuradio.messages import open_message
from carq_rt.modes.file import load_modes
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan
from carq_rt.testbed.wire.pmt_wire import read_pmt

_NAME = "carq-rt controller"
_IN, _OUT, _REPLIES, _SLOT = map(pmt.intern, ("in", "out", "replies", "slot"))
# Each of these ports gives one entry of the decision as a pair, which stock blocks can read.
_PAIR_PORTS = {name: pmt.intern(name) for name in ("mode", "power_db")}
_CSI_KEYS = "tx_power_db", "age", "attempt", "sr_snr_db", "elapsed"
_ACK_KEYS = "lost", "relayed", "slots_ago", "relay_airtime", "relay_energy"
_FRAME_KEYS = "frame", "mode", "power_db", "airtime"
_LIMIT_KEYS = "modes", "max_power_db"
_SILENCE = {"mode": 0, "power_db": float("-inf")}


class ControllerBlock(gr.basic_block):  # type: ignore[misc]
    """Chooses the mode and power of each frame, by a plan from `carq-rt plan -o FILE`.

    In, once a slot: an SNR in dB, as a number, an (snr . 12.5) pair or a PDU with an `snr` key
    In, after a frame: {type: ack, sent: 9, failed: 1}
    Out, for each SNR: {mode: 4, power_db: -1.5, frame: 17}. Mode 0 is silence.
    Set `closed_loop` if the flowgraph sends ACKs. To work without a plan, use `from_modes`.
    """

    def __init__(
        self,
        plan_file: FilePath = "plan.json",
        role: Literal["source", "relay"] = "source",
        closed_loop: bool = False,
    ) -> None:
        # GRC builds a Python Block at each edit to find its ports, so only `start` reads the plan.
        gr.basic_block.__init__(self, name=_NAME, in_sig=None, out_sig=None)
        if role not in ("source", "relay"):
            raise ValueError(f"the role must be 'source' or 'relay', not {role!r}")
        self.controller: Controller | None = None
        self._plan_file, self._role, self._closed_loop = plan_file, role, closed_loop
        # The last limit that came before there was a controller.
        self._early_limit: dict[str, Any] = {}
        self._reads_plan_when_set = False
        self._absurd_snrs = 0
        self._log = gr.logger(_NAME)
        # One port takes all messages, because GNU Radio keeps their order only within a port.
        self.message_port_register_in(_IN)
        for port in (_OUT, _REPLIES, *_PAIR_PORTS.values()):
            self.message_port_register_out(port)
        self.set_msg_handler(_IN, self.handle)

    @classmethod
    def from_modes(
        cls,
        modes: FilePath | ModeTable,
        *,
        min_power_db: float = 0.0,
        max_power_db: float = 0.0,
        power_step_db: float = 0.5,
        bler: float | None = None,
    ) -> Self:
        """A source with no plan, as `Controller.from_modes`. `modes` may be a name or a file."""
        controller = Controller.from_modes(
            modes if isinstance(modes, ModeTable) else load_modes(modes),
            min_power_db=min_power_db,
            max_power_db=max_power_db,
            power_step_db=power_step_db,
            bler=bler,
        )
        block = cls(plan_file="")
        block.controller, block._reads_plan_when_set = controller, True
        return block

    @property
    def plan_file(self) -> FilePath:
        """Setting it in a running flowgraph changes the plan from the next decision on."""
        return self._plan_file

    @plan_file.setter
    def plan_file(self, path: FilePath) -> None:
        self._plan_file = path
        if self._reads_plan_when_set:
            self._load_plan()

    def start(self) -> bool:
        # A flowgraph starts its blocks again after each `unlock`.
        if self.controller is None:
            self._load_plan()
        self._reads_plan_when_set = True
        return True

    def handle(self, message: Any) -> None:
        # An exception would end this block's thread, and so stop the link.
        try:
            kind, entries = open_message(message)
            fields = read_pmt(pmt.serialize_str(entries), self._warn_of_absurd_snr)
            if kind == "csi":
                decision = self._decide(fields)
                self._publish(_OUT, decision, entries)
                for name, port in _PAIR_PORTS.items():
                    self.message_port_pub(port, pmt.cons(port, pmt.to_pmt(decision[name])))
            elif kind == "ack":
                self._give_feedback(fields)
            elif kind == "limit":
                self._limit(_pick(fields, _LIMIT_KEYS))
            elif kind == "preview":
                self._publish(_REPLIES, {"type": kind, **self._preview(fields)}, entries)
            else:
                self._publish(_REPLIES, {"type": kind, "modes": self._mode_rows()}, entries)
        except KeyError as error:
            self._log.warn(f"ignoring a message without {error}")
        except (ValueError, TypeError, OverflowError, RuntimeError) as error:
            self._log.warn(f"ignoring a message: {error}")

    def _load_plan(self) -> None:
        # An exception in `start` would leave the flowgraph waiting for this block for ever.
        try:
            plan = Plan.load(self._plan_file)
            if self.controller is None:
                controller = Controller(plan, self._role, closed_loop=self._closed_loop)
                controller.limit(**self._early_limit)
                self.controller = controller
            else:
                self.controller.set_plan(plan)
        except (ValueError, TypeError, ImportError) as error:
            outcome = "staying silent" if self.controller is None else "keeping the old plan"
            self._log.error(f"{outcome}: {error}")

    def _decide(self, csi: dict[str, Any]) -> dict[str, Any]:
        if self.controller is None:
            return {**_SILENCE, "frame": -1}
        mode, power_db = self.controller.decide(csi["snr_db"], **_pick(csi, _CSI_KEYS))
        return {"mode": mode, "power_db": power_db, "frame": self.controller.last_frame}

    def _give_feedback(self, ack: dict[str, Any]) -> None:
        if self.controller is not None:
            options = _pick(ack, _ACK_KEYS + _FRAME_KEYS)
            self.controller.feedback(ack["sent"], ack["failed"], **options)

    def _limit(self, limit: dict[str, Any]) -> None:
        if self.controller is None:
            self._early_limit = limit
        else:
            self.controller.limit(**limit)

    def _preview(self, csi: dict[str, Any]) -> dict[str, Any]:
        if self.controller is None:
            return {**_SILENCE, "per": 0.0, "goodput": 0.0}
        return self.controller.preview(csi["snr_db"], **_pick(csi, _CSI_KEYS))._asdict()

    def _mode_rows(self) -> list[dict[str, Any]]:
        rows = [] if self.controller is None else self.controller.mode_statistics()
        return [row._asdict() for row in rows]

    def _publish(self, port: Any, fields: dict[str, Any], request: Any) -> None:
        answer = pmt.to_pmt(fields)
        if pmt.dict_has_key(request, _SLOT):
            answer = pmt.dict_add(answer, _SLOT, pmt.dict_ref(request, _SLOT, pmt.PMT_NIL))
        self.message_port_pub(port, answer)

    def _warn_of_absurd_snr(self, text: str) -> None:
        # A receiver may send one in every slot, so log only the 1st, 10th, 100th and so on.
        self._absurd_snrs += 1
        if str(self._absurd_snrs).rstrip("0") == "1":
            self._log.warn(text)


def _pick(fields: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: fields[name] for name in names if name in fields}
