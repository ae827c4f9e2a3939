"""Where a node's learner starts: prices, and what is known of its links."""

from __future__ import annotations

from typing import Literal, get_args

from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.record import Record

PREDICTOR_ORDER = 8
Domain = Literal["amplitude", "power"]


class ForecastError(Record, frozen=True):
    """The mean and the standard deviation of a later report less the forecast `level_db`."""

    level_db: float
    bias_db: float
    spread_db: float

    def __post_init__(self) -> None:
        self._number("level_db", -1000, 1000)
        self._number("bias_db", -100, 100)
        self._number("spread_db", 0, 100)


class Predictor(Record, frozen=True):
    """A linear forecast. `weights` are for the latest reports, newest first, then their mean."""

    domain: Domain
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        require_choice("`domain`", self.domain, get_args(Domain))
        if len(self.weights) != PREDICTOR_ORDER + 1:
            raise InputError(f"`weights` must hold {PREDICTOR_ORDER + 1} numbers")
        self._store("weights", tuple(require_number("weights", w, -1e9, 1e9) for w in self.weights))


class LinkModel(Record, frozen=True, kw_only=True, omit_defaults=True):
    """One link as the learner sees it.

    Parameters
    ----------
    mean_db
        The mean SNR, which stands in for the report where the link has none.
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

    mean_db: float
    forecast_errors: tuple[ForecastError, ...]
    extra_variance: float = 0.0
    predictor: Predictor | None = None
    receiver_loss_db: float = 0.0
    mode_loss_db: tuple[float, ...] = ()
    report_slope: float = 1.0
    interference: float = 0.0

    def __post_init__(self) -> None:
        self._number("mean_db", -200, 200)
        self._sequence("forecast_errors", ForecastError)
        levels = [error.level_db for error in self.forecast_errors]
        if not levels or levels != sorted(set(levels)):
            raise InputError("`forecast_errors` needs one entry or more, with rising `level_db`")
        self._number("extra_variance", -200, 200)
        self._number("receiver_loss_db", -100, 100)
        losses = (require_number("mode_loss_db", loss, -100, 100) for loss in self.mode_loss_db)
        self._store("mode_loss_db", tuple(losses))
        self._number("report_slope", 0.4, 1.6)
        self._number("interference", 0, 0.9)


class RelayCosts(Record, frozen=True):
    """Per bit per symbol handed to a relay: the share lost, and the slots and energy spent."""

    loss: float
    airtime: float
    energy: float

    def __post_init__(self) -> None:
        self._number("loss", 0, 1.001)
        self._number("airtime", 0, 1e5)
        self._number("energy", 0, 1e16)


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

    power_price: float
    loss_price: float
    airtime_price: float
    link: LinkModel
    sr_link: LinkModel | None = None
    relay_costs: RelayCosts | None = None
    duty_cycle: float = 1.0
    step_up_db: float = 0.0
    step_down_db: float = 0.0
    tracker_quantile: float = 0.0

    def __post_init__(self) -> None:
        self._number("power_price", 0, 1e4)
        self._number("loss_price", 0, 1e12)
        self._number("airtime_price", 0, 100)
        self._number("duty_cycle", 0, 1)
        self._number("step_up_db", 0, 20)
        self._number("step_down_db", 0, 20)
        self._number("tracker_quantile", 0, 0.9)
