"""What a controller says about itself."""

import math
from typing import Any, NamedTuple

from carq_rt.plan.plan import Plan, protocol_of


class _Decision(NamedTuple):
    segment_db: tuple[float, float]
    offset_db: float
    rung: int
    per: float | None
    plr: float | None
    mean_power: float | None
    out_of_reach: bool


class Status(_Decision):
    """The reasons behind a controller's last decision, and how it is doing.

    It unpacks as its first seven attributes. The others are read by name.

    Attributes
    ----------
    segment_db
        The range of SNRs, after the offset, in which that decision holds.
    offset_db
        What was added to the report before the lookup.
    rung
        How many times the plan's price of power has doubled. A higher price saves power.
    per, plr, mean_power
        Running averages of failed packets, lost packets and linear power. Each is None until
        feedback has supplied it.
    out_of_reach
        The controller can do no more, and still misses the loss target or the power budget.
    interference, receiver_loss_db
        The share of frames that fail at any margin, and how much more SNR the receiver needs than
        the mode table says. Both are None unless the controller is learning. The loss is also None
        where the outcomes do not determine it.
    cause
        If `out_of_reach`, why, and what would help. It also names a long silence in open loop.
    backstop
        None, unless the backstop leads because it is measured to do better than the controller's
        model. It then says what the backstop sends, and what that suggests about the radio.
    forgotten_feedback
        How often `feedback` has named a frame that the controller does not remember, so that it
        could learn nothing of the mode. It remembers its last 1,024 calls in closed loop.
    """

    interference: float | None = None
    receiver_loss_db: float | None = None
    cause: str | None = None
    backstop: str | None = None
    forgotten_feedback: int = 0

    def _asdict(self) -> dict[str, Any]:
        names = ("interference", "receiver_loss_db", "cause", "backstop", "forgotten_feedback")
        return super()._asdict() | {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return f"Status({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


# By the values of Cause in src_cython/kernel/explanation.pxd. Each can follow "because".
_CAUSES = (
    None,
    "no frame gets through; check the antennas, the receiver and the scale of the reports",
    "interference destroys {collided:.0%} of the frames; {remedy}, or move to a cleaner channel",
    "too many frames fail in fades that the reports do not predict; {remedy}, or report sooner",
    "even the lowest working power exceeds the power budget; allow silence, or a lower power",
    "no ACK and no report comes back; check the return path, and then the forward path "
    "(meanwhile the most robust mode is sent at the budget's power)",
)
_OPEN_LOOP_SILENCE = (
    "the plan's tables have been silent for {slots} slots, and the loop is open; if the reports "
    "may be too low and the radio has ACKs, pass `closed_loop=True`"
)
# An arm that delivers less than this loses frames for some other reason than its SNR.
_GOOD_DELIVERY = 0.7


def _backstop_words(mode: int, power_db: float, delivery: float, at_budget: float) -> str:
    if at_budget < _GOOD_DELIVERY * delivery:
        suggestion = (
            "less power does better, so the amplifier may distort or the receiver overload; "
            "lower the gain"
        )
    elif delivery < _GOOD_DELIVERY:
        suggestion = (
            "slower modes do not stop the failures, so look for interference, hidden stations "
            "or lost ACKs"
        )
        if power_db < 0:
            # Too few frames were sent at the budget's power to say more.
            suggestion += "; less power does no worse, so the gain may be too high"
    else:
        suggestion = (
            "the modes or the reports do not behave as the mode table says; measure the modes "
            "with `carq-rt modes fit`"
        )
    return f"mode {mode} at {power_db:+.1f} dB delivers {delivery:.0%}: {suggestion}"


def status_of(
    plan: Plan | None,
    from_db: float,
    until_db: float,
    cause: int,
    backstop_mode: int,
    backstop_power_db: float,
    backstop_delivery: float,
    backstop_budget_delivery: float,
    forgotten: int,
    silent_slots: int,
    **rest: Any,
) -> Status:
    """From the fields of the kernel's Explanation, in which NaN is unknown."""
    known: dict[str, Any] = {name: None if math.isnan(v) else v for name, v in rest.items()}
    interference = known.pop("interference")
    receiver_loss_db = known.pop("receiver_loss_db")
    status = Status((from_db, until_db), **known, out_of_reach=bool(cause))
    status.interference = interference
    status.receiver_loss_db = receiver_loss_db
    status.forgotten_feedback = forgotten
    if silent_slots:
        status.cause = _OPEN_LOOP_SILENCE.format(slots=silent_slots)
    if backstop_mode:
        status.backstop = _backstop_words(
            backstop_mode, backstop_power_db, backstop_delivery, backstop_budget_delivery
        )
    if advice := _CAUSES[cause]:
        # Where the goal is a BLER, more transmissions do not help.
        tries = protocol_of(plan).transmissions if plan and not plan.scenario.bler else None
        remedy = f"allow more than {tries} transmissions, raise `plr`" if tries else "raise `bler`"
        status.cause = advice.format(collided=status.interference, remedy=remedy)
    return status
