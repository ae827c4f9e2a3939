"""What a controller says about itself."""

from typing import NamedTuple


class Status(NamedTuple):
    """The reasons behind a controller's last decision, and how it is doing.

    Attributes
    ----------
    segment_db
        The SNRs, after the offset, from which and up to which that decision holds.
    offset_db
        What was added to the report before the lookup.
    rung
        Which table was used: 0 is the plan's own, and higher ones spend less power.
    per, plr, mean_power
        Running averages of failed packets, lost packets and linear power. Each is None until
        feedback has supplied it.
    out_of_reach
        The loops are at their limits and still miss the loss target or the power budget.
    """

    segment_db: tuple[float, float]
    offset_db: float
    rung: int
    per: float | None
    plr: float | None
    mean_power: float | None
    out_of_reach: bool
