"""Where a node's learner starts: prices, and what is known of its links."""

from typing import Annotated, Literal

from carq_rt.errors import InputError
from carq_rt.record import Record, Within

PREDICTOR_ORDER = 8
Domain = Literal["amplitude", "power"]
_Decibels = Annotated[float, Within(-100, 100)]


class ForecastError(Record, frozen=True):
    """The mean and the standard deviation of a later report minus the forecast `level_db`."""

    level_db: Annotated[float, Within(-1000, 1000)]
    bias_db: _Decibels
    spread_db: Annotated[float, Within(0, 100)]


class Predictor(Record, frozen=True):
    """A linear forecast. `weights` are for the latest reports, newest first, then their mean."""

    domain: Domain
    weights: tuple[Annotated[float, Within(-1e9, 1e9)], ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.weights) != PREDICTOR_ORDER + 1:
            raise InputError(f"`weights` must hold {PREDICTOR_ORDER + 1} numbers")


class LinkModel(Record, frozen=True, kw_only=True, omit_defaults=True):
    """One link as the learner sees it.

    Parameters
    ----------
    mean_db
        The mean SNR, used in place of the report if the link has no reports.
    forecast_errors, extra_variance
        By rising level. The variance of the true SNR around a forecast, in dB squared, is that of
        these errors plus `extra_variance`, which is negative where reports are noisy.
    receiver_loss_db, mode_loss_db
        How much more SNR the receiver needs than the mode table says, and each mode beyond that.
    report_slope
        How many dB the true SNR moves for each dB of the reports.
    interference
        The share of frames that fail whatever their margin.
    """

    mean_db: Annotated[float, Within(-200, 200)]
    forecast_errors: tuple[ForecastError, ...]
    extra_variance: Annotated[float, Within(-200, 200)] = 0.0
    predictor: Predictor | None = None
    receiver_loss_db: _Decibels = 0.0
    mode_loss_db: tuple[_Decibels, ...] = ()
    report_slope: Annotated[float, Within(0.4, 1.6)] = 1.0
    interference: Annotated[float, Within(0, 0.9)] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        levels = [error.level_db for error in self.forecast_errors]
        if not levels or levels != sorted(set(levels)):
            raise InputError("`forecast_errors` needs one entry or more, with rising `level_db`")


class RelayCosts(Record, frozen=True):
    """Per bit per symbol handed to a relay: the share lost, and the slots and energy spent."""

    loss: Annotated[float, Within(0, 1.001)]
    airtime: Annotated[float, Within(0, 1e5)]
    energy: Annotated[float, Within(0, 1e16)]


class Learning(Record, frozen=True, kw_only=True, omit_defaults=True):
    """A learner's starting point. Prices are in delivered bits per symbol.

    Parameters
    ----------
    power_price, loss_price, airtime_price
        What a slot at the budget's power, a lost bit and a slot of a relay's airtime cost.
    link, sr_link
        The node's link to the destination, and for a source with relays S-R.
    relay_costs
        For a source with relays.
    duty_cycle
        For a relay: the share of slots whose report is good enough to send in.
    step_up_db, step_down_db, tracker_quantile
        Found in stored plans for radios with no reports. They are kept, and have no effect.
    """

    power_price: Annotated[float, Within(0, 1e4)]
    loss_price: Annotated[float, Within(0, 1e12)]
    airtime_price: Annotated[float, Within(0, 100)]
    link: LinkModel
    sr_link: LinkModel | None = None
    relay_costs: RelayCosts | None = None
    duty_cycle: Annotated[float, Within(0, 1)] = 1.0
    step_up_db: Annotated[float, Within(0, 20)] = 0.0
    step_down_db: Annotated[float, Within(0, 20)] = 0.0
    tracker_quantile: Annotated[float, Within(0, 0.9)] = 0.0
