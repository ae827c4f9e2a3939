"""What a controller says about itself."""

from __future__ import annotations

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
        The SNRs, after the offset, from which and up to which that decision holds.
    offset_db
        What was added to the report before the lookup.
    rung
        How often the price of power has doubled since the plan; higher spends less.
    per, plr, mean_power
        Running averages of failed packets, lost packets and linear power. Each is None until
        feedback has supplied it.
    out_of_reach
        The controller can do no more, and still misses the loss target or the power budget.
    interference, receiver_loss_db
        The share of frames that fail at any margin, and how much more SNR the receiver needs than
        the mode table says. Both are None unless the controller is learning.
    cause
        If `out_of_reach`, why, and what would help.
    """

    interference: float | None = None
    receiver_loss_db: float | None = None
    cause: str | None = None

    def _asdict(self) -> dict[str, Any]:
        names = ("interference", "receiver_loss_db", "cause")
        return super()._asdict() | {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return f"Status({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


def status_of(
    plan: Plan,
    *,
    dead: bool,
    interference: float | None = None,
    receiver_loss_db: float | None = None,
    loss_at_limit: bool = False,
    power_at_limit: bool = False,
    **decision: Any,
) -> Status:
    """`dead` and the two limits say what the loops are up against; `decision` has the rest."""
    plr, power, target = decision["plr"], decision["mean_power"], plan.scenario.plr
    tries, wiped = protocol_of(plan).transmissions, interference or 0.0
    if plr is None:
        # Nobody has said what is lost, but interference alone sets a floor under it.
        plr, loss_at_limit = wiped**tries, True
    cause = None
    if dead:
        cause = "no frame gets through: check the antennas, the receiver and the reports' scale"
    elif loss_at_limit and plr > 1.15 * target:
        cause = (
            f"interference wipes out {wiped:.0%} of frames: allow more than {tries} "
            "transmissions, or move to a cleaner channel"
            if wiped > max(0.01, 0.2 * (decision["per"] or 0))
            else f"fades that the reports do not foresee lose too much: allow more than {tries} "
            "transmissions, report sooner, or ease the loss target"
        )
    elif power_at_limit and (power or 0) > 1.02:
        cause = "no action keeps the power budget: allow silence, or a lower power"
    status = Status(out_of_reach=cause is not None, **decision)
    status.interference, status.receiver_loss_db, status.cause = (
        interference,
        receiver_loss_db,
        cause,
    )
    return status
