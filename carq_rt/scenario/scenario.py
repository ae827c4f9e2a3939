"""The link, the radio and the goal that a plan is made for."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec

from carq_rt.errors import InputError, require_choice
from carq_rt.modes.built_in.hiperlan2 import HIPERLAN2
from carq_rt.modes.table import ModeTable
from carq_rt.record import Record, Within
from carq_rt.scenario.fading import Fading, NoFading, Rayleigh, Recorded

LinkName = Literal["sd", "rd", "sr"]
MAX_RELAYS = 8
LINKS: tuple[LinkName, ...] = get_args(LinkName)
POWER_LIMIT_DB = 100.0
MEAN_RANGE_DB = (-50, 100)
MEAN_KEYS = {"fading": "snr_db", "rd_fading": "rd_snr_db", "sr_fading": "sr_snr_db"}
_MeanDb = Annotated[float, Within(*MEAN_RANGE_DB)]
_PowerDb = Annotated[float, Within(-POWER_LIMIT_DB, POWER_LIMIT_DB)]


class Link(NamedTuple):
    name: LinkName
    mean_db: float
    fading: Fading
    relay: int = 0

    @property
    def number(self) -> int:
        """0 for S-D, then R-D and S-R of each relay in turn. It seeds the link's random draws."""
        return LINKS.index(self.name) + 2 * self.relay


class RelayLinks(Record, frozen=True, kw_only=True, omit_defaults=True):
    """One relay's S-R and R-D, where they differ from the scenario's keys of the same names.

    Examples
    --------
    >>> near_source = RelayLinks(sr_snr_db=25, rd_snr_db=8)
    >>> Scenario().replace(relay_links=(near_source, RelayLinks())).relays
    2
    """

    sr_snr_db: _MeanDb | None = None
    rd_snr_db: _MeanDb | None = None
    sr_fading: Fading | None = None
    rd_fading: Fading | None = None


class Step(Record, frozen=True, kw_only=True):
    """A sudden change that the planner is not told of.

    From `slot` until the next step on the same link, each of `links` is `gain_db` stronger, and its
    receiver needs `phy_loss_db` more SNR. The reports show the gain, but not the receiver loss.

    Examples
    --------
    >>> outage = (Step(slot=1000, gain_db=-100), Step(slot=2000))
    """

    slot: Annotated[int, Within(0, 1 << 62)]
    gain_db: Annotated[float, Within(-300, 100)] = 0.0
    phy_loss_db: Annotated[float, Within(-100, 300)] = 0.0
    links: tuple[LinkName, ...] = LINKS


class Scenario(Record, frozen=True, kw_only=True):
    """What a plan is made for. The defaults are the ``textbook`` scenario.

    Power is in dB relative to the average-power budget. An SNR is what the receiver would see at
    0 dB power, and a mean SNR is the linear mean, written in dB.

    Parameters
    ----------
    snr_db, rd_snr_db, sr_snr_db
        Mean SNR of S-D (10 dB unless given), R-D (as S-D) and S-R (never fails). A link with its
        own recorded fading defaults to that recording's mean.
    fading, rd_fading, sr_fading
        The fading model of S-D, and of the other links where they differ.
    doppler
        Highest Doppler frequency, in cycles per slot. 0 makes slots independent.
    feedback_delay
        Slots between a measurement and its use.
    estimation_noise_db
        Standard deviation of the Gaussian error in each report.
    shadowing_db, shadowing_slots
        Standard deviation of slow log-normal shadowing, and the lag at which its correlation has
        fallen to 1/e.
    phy_loss_db
        How much more SNR the receivers need than the mode table says.
    steps
        Sudden changes, in order of time.
    plr
        The loss target: lost packets over packets offered.
    max_wait, relay_outage
        When its table says silence, the relay waits for up to `max_wait` slots, or drops.
    alpha
        The longest relay frame, in slots.
    min_power_db, max_power_db, power_step_db
        The radio's powers, counted down from the highest. A step of 0 means continuous.
    modes
        The radio's mode table.
    relays, relay_links
        How many relays there are, and the links of the first ones where they differ.
    max_transmissions
        The most transmissions of one packet, by all nodes together.
    source_repeats
        The source repeats what no relay holds. With no relay it always does.
    sr_reports
        The source is also told the SNR of S-R, with the same delay and noise as other reports.
    interference, interference_slots
        The share of slots in which interference destroys a link's frame, and the mean length of a
        burst. The reports do not show it. Links are independent.
    load, max_delay
        Bits per symbol offered as Poisson packets, None or ``inf`` being a full queue, and the
        slots after its arrival at which an undelivered packet is dropped.
    predict
        Decide on a forecast from recent reports.
    csi
        ``"none"`` for a radio that has only ACK/NACK.
    silence
        Whether a node that has packets may stay silent in a slot.
    bler
        A goal in place of `plr`: the share of first transmissions that may fail, such as 0.1. With
        1, the goal is the most goodput alone.
    combining
        With ``"chase"``, the destination adds the linear SNRs of a packet's copies.

    Examples
    --------
    >>> Scenario(snr_db=15, plr=1e-2).replace(max_wait=8).max_wait
    8
    """

    snr_db: _MeanDb | None = None
    rd_snr_db: _MeanDb | None = None
    sr_snr_db: _MeanDb | None = None
    fading: Fading = Rayleigh()
    rd_fading: Fading | None = None
    sr_fading: Fading | None = None
    doppler: Annotated[float, Within(0, 0.5)] = 0.0
    feedback_delay: Annotated[int, Within(0, 1000)] = 0
    estimation_noise_db: Annotated[float, Within(0, 10)] = 0.0
    shadowing_db: Annotated[float, Within(0, 12)] = 0.0
    shadowing_slots: Annotated[int, Within(100, 20_000)] = 2000
    phy_loss_db: Annotated[float, Within(-50, 50)] = 0.0
    steps: tuple[Step, ...] = ()
    plr: Annotated[float, Within(1e-7, 0.5)] = 1e-3
    max_wait: Annotated[int, Within(0, 1000)] = 32
    relay_outage: Literal["wait", "drop"] = "wait"
    alpha: Annotated[float, Within(0.01, 1)] = 0.5
    min_power_db: _PowerDb = -20.0
    max_power_db: _PowerDb = 6.0
    power_step_db: Annotated[float, Within(0, POWER_LIMIT_DB)] = 0.5
    modes: ModeTable = HIPERLAN2
    relays: Annotated[int, Within(0, MAX_RELAYS)] = 1
    relay_links: tuple[RelayLinks, ...] = ()
    max_transmissions: Annotated[int, Within(1, 16)] = 2
    source_repeats: bool = False
    sr_reports: bool = False
    interference: Annotated[float, Within(0, 0.9)] = 0.0
    interference_slots: Annotated[float, Within(1, 10_000)] = 1.0
    load: Annotated[float, Within(1e-4, 64)] | None = None
    max_delay: Annotated[int, Within(1, 1_000_000)] | None = None
    predict: bool = False
    csi: Literal["snr", "none"] = "snr"
    silence: bool = True
    bler: Annotated[float, Within(1e-4, 1)] | None = None
    combining: Literal["none", "chase"] = "none"

    def __post_init__(self) -> None:
        if not isinstance(self.modes, ModeTable):
            raise InputError("`modes` must be a ModeTable; carq_rt.load_modes gives one by name")
        if fault := self.modes._framing_fault():
            raise InputError(fault)
        if self.plr == 1:
            raise InputError("`plr` must be at most 0.5; for the most goodput, set `bler` to 1")
        if self.snr_db is None:
            self._store("snr_db", self.fading.mean_db if isinstance(self.fading, Recorded) else 10)
        if self.sr_snr_db == math.inf:
            self._store("sr_fading", None)
        for name in ("sr_snr_db", "load", "max_delay"):
            if getattr(self, name) == math.inf:
                self._store(name, None)
        super().__post_init__()
        if 0 < self.doppler < 1e-4:
            raise InputError("`doppler` must be at least 0.0001, or 0 for independent slots")
        if [step.slot for step in self.steps] != sorted(step.slot for step in self.steps):
            raise InputError("`steps` must be in order of `slot`")
        if self.min_power_db > self.max_power_db:
            raise InputError(
                f"`min_power_db` ({self.min_power_db:g}) must not be above "
                f"`max_power_db` ({self.max_power_db:g})"
            )
        if len(self.relay_links) > MAX_RELAYS:
            raise InputError(f"`relay_links` must describe at most {MAX_RELAYS} relays")
        if self.sr_fading is not None and self._hop("sr", 0) is None:
            raise InputError("`sr_fading` needs `sr_snr_db`, the mean SNR of that link")
        for relay, own in enumerate(self.relay_links):
            if own.sr_fading is not None and self._hop("sr", relay) is None:
                raise InputError(f"`relay_links[{relay}].sr_fading` needs `sr_snr_db`")
        if self.sr_reports and self.relays and self.csi == "none":
            raise InputError("`sr_reports` needs a radio that reports SNRs, not `csi` none")

    def replace(self, **changes: Any) -> Scenario:
        """A copy with `changes`.

        `snr_db` also sets the mean of R-D, recorded fading brings its own mean, `relay_links` sets
        `relays`, and `plr` clears `bler`, unless those are also given.
        """
        for name in changes:
            require_choice("scenario key", name, self.__struct_fields__)
        if "snr_db" in changes and (self.rd_snr_db is not None or self.rd_fading is not None):
            changes.setdefault("rd_snr_db", changes["snr_db"])
        return Scenario(**merged_keys(self, changes))

    def _hop(self, name: LinkName, relay: int) -> Link | None:
        """R-D or S-R with its defaults filled in; None for an S-R link that never fails."""
        mean_db = fading = None
        for keys in (self, *self.relay_links[relay : relay + 1]):
            given_db = getattr(keys, f"{name}_snr_db")
            given_fading = getattr(keys, f"{name}_fading")
            if given_db is not None or isinstance(given_fading, Recorded):
                mean_db = given_db
            fading = given_fading or fading
        if mean_db is None and isinstance(fading, Recorded):
            mean_db = fading.mean_db
        if mean_db is None and name == "rd":
            mean_db = self.snr_db
        return None if mean_db is None else Link(name, mean_db, fading or self.fading, relay)


def merged_keys(base: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """Every key of `base`, overridden by `changes`, not yet validated.

    New recorded fading clears its link's mean SNR, which then defaults to the recording's own.
    New `relay_links` set the number of relays, and a new `plr` clears `bler`.
    """
    recorded = [mean for key, mean in MEAN_KEYS.items() if isinstance(changes.get(key), Recorded)]
    implied: dict[str, Any] = dict.fromkeys(recorded)
    if isinstance(own := changes.get("relay_links"), list | tuple) and own:
        implied["relays"] = len(own)
    if "plr" in changes:
        implied["bler"] = None
    return msgspec.structs.asdict(base) | implied | changes


def links(scenario: Scenario, relay: int = 0) -> tuple[Link, Link, Link | None]:
    """S-D, and R-D and S-R of one relay, the last being None if it never fails."""
    rd = scenario._hop("rd", relay)
    assert rd is not None
    return Link("sd", scenario.snr_db or 0.0, scenario.fading), rd, scenario._hop("sr", relay)


# The keys that version 1 of scenario files and plans lacks, with the values that it implies.
VERSION_2_DEFAULTS = {
    field.name: field.default
    for field in msgspec.structs.fields(Scenario)[Scenario.__struct_fields__.index("relays") :]
}


def version_2_keys(scenario: Scenario) -> list[str]:
    """Those of the keys above that `scenario` makes use of."""
    return [name for name, value in VERSION_2_DEFAULTS.items() if getattr(scenario, name) != value]


_FIELD = Scenario(sr_snr_db=20, doppler=0.02, feedback_delay=1, max_power_db=3)
_TWO_RADIOS = _FIELD.replace(relays=0, max_transmissions=4)
BUILT_IN_SCENARIOS = {
    "textbook": Scenario(),
    "field": _FIELD,
    "bench": _TWO_RADIOS.replace(fading=NoFading(), feedback_delay=0),
    "link": _TWO_RADIOS.replace(estimation_noise_db=0.5, interference=0.02, predict=True),
    "edge": _FIELD.replace(
        snr_db=0,
        rd_snr_db=15,
        sr_snr_db=15,
        max_transmissions=4,
        source_repeats=True,
        sr_reports=True,
    ),
}
