"""The link, the radio and the goal that a plan is made for."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple, get_args

import msgspec

from carq_rt.errors import InputError, require_choice
from carq_rt.files.record import Record
from carq_rt.modes.built_in import HIPERLAN2
from carq_rt.modes.table import ModeTable
from carq_rt.scenario.fading import Fading, NoFading, Rayleigh, Recorded

LinkName = Literal["sd", "rd", "sr"]
RelayOutage = Literal["wait", "drop"]
MAX_RELAYS = 8
LINKS: tuple[LinkName, ...] = get_args(LinkName)
POWER_LIMIT_DB = 100.0
MEAN_RANGE_DB = (-50, 100)
MEAN_KEYS = {"fading": "snr_db", "rd_fading": "rd_snr_db", "sr_fading": "sr_snr_db"}


class Link(NamedTuple):
    name: LinkName
    mean_db: float
    fading: Fading
    relay: int = 0

    @property
    def number(self) -> int:
        """0 for S-D, then R-D and S-R of each relay in turn. It keys the link's random draws."""
        return LINKS.index(self.name) + 2 * self.relay


class RelayLinks(Record, frozen=True, kw_only=True, omit_defaults=True):
    """One relay's S-R and R-D, where they differ from the scenario's keys of the same names.

    Examples
    --------
    >>> near_source = RelayLinks(sr_snr_db=25, rd_snr_db=8)
    >>> Scenario().replace(relay_links=(near_source, RelayLinks())).relays
    2
    """

    sr_snr_db: float | None = None
    rd_snr_db: float | None = None
    sr_fading: Fading | None = None
    rd_fading: Fading | None = None

    def __post_init__(self) -> None:
        for link in ("sr", "rd"):
            self._number(f"{link}_snr_db", *MEAN_RANGE_DB, optional=True)
            _check_law(f"{link}_fading", getattr(self, f"{link}_fading"), optional=True)


def _check_law(name: str, law: object, optional: bool) -> None:
    if not isinstance(law, Fading) and not (optional and law is None):
        raise InputError(f"`{name}` must be a law such as carq_rt.Rayleigh(), not {law!r}")


class Step(Record, frozen=True, kw_only=True):
    """A sudden change that planners do not see coming.

    From `slot` until the next step on the same link, each of `links` is `gain_db` stronger, which
    the reports show, and its receiver needs `phy_loss_db` more, which they do not.

    Examples
    --------
    >>> outage = (Step(slot=1000, gain_db=-100), Step(slot=2000))
    """

    slot: int
    gain_db: float = 0.0
    phy_loss_db: float = 0.0
    links: tuple[LinkName, ...] = LINKS

    def __post_init__(self) -> None:
        self._integer("slot", 0, 1 << 62)
        self._number("gain_db", -300, 100)
        self._number("phy_loss_db", -100, 300)
        self._sequence("links", str)
        for link in self.links:
            require_choice("link", link, LINKS)


class Scenario(Record, frozen=True, kw_only=True):
    """What a plan is made for. The defaults are the ``textbook`` scenario.

    Power is in dB relative to the average-power budget. An SNR is what the receiver would see at
    0 dB power, and a mean SNR is the linear mean, written in dB.

    Parameters
    ----------
    snr_db, rd_snr_db, sr_snr_db
        Mean SNR of S-D (10 dB unless given), R-D (as S-D) and S-R (never fails). A link with a
        recorded law of its own defaults to that recording's mean.
    fading, rd_fading, sr_fading
        The fading law of S-D, and of the other links where they differ.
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
        How often a packet may go on the air, whoever sends it.
    source_repeats
        The source repeats what no relay holds. With no relay it always does.
    sr_reports
        The source is also told the SNR of S-R, as late and as noisy as the other reports.
    interference, interference_slots
        The share of slots in which a link's frame is wiped out, unseen by the reports, and the
        mean length of a burst. Links are independent.
    load, max_delay
        Bits per symbol offered as Poisson packets, None or ``inf`` being a full queue, and the
        slots after its arrival at which an undelivered packet is dropped.
    predict
        Decide on a forecast from recent reports.
    csi
        ``"none"`` for a radio that has only ACK/NACK.
    silence
        Whether a node that has packets may sit out a slot.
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

    snr_db: float | None = None
    rd_snr_db: float | None = None
    sr_snr_db: float | None = None
    fading: Fading = Rayleigh()
    rd_fading: Fading | None = None
    sr_fading: Fading | None = None
    doppler: float = 0.0
    feedback_delay: int = 0
    estimation_noise_db: float = 0.0
    shadowing_db: float = 0.0
    shadowing_slots: int = 2000
    phy_loss_db: float = 0.0
    steps: tuple[Step, ...] = ()
    plr: float = 1e-3
    max_wait: int = 32
    relay_outage: RelayOutage = "wait"
    alpha: float = 0.5
    min_power_db: float = -20.0
    max_power_db: float = 6.0
    power_step_db: float = 0.5
    modes: ModeTable = HIPERLAN2
    relays: int = 1
    relay_links: tuple[RelayLinks, ...] = ()
    max_transmissions: int = 2
    source_repeats: bool = False
    sr_reports: bool = False
    interference: float = 0.0
    interference_slots: float = 1.0
    load: float | None = None
    max_delay: int | None = None
    predict: bool = False
    csi: Literal["snr", "none"] = "snr"
    silence: bool = True
    bler: float | None = None
    combining: Literal["none", "chase"] = "none"

    def __post_init__(self) -> None:
        for name, optional in (("fading", False), ("rd_fading", True), ("sr_fading", True)):
            _check_law(name, getattr(self, name), optional)
        if not isinstance(self.modes, ModeTable):
            raise InputError("`modes` must be a ModeTable; carq_rt.load_modes gives one by name")
        if self.snr_db is None:
            self._store("snr_db", self.fading.mean_db if isinstance(self.fading, Recorded) else 10)
        if self.sr_snr_db == math.inf:
            self._store("sr_snr_db", None)
            self._store("sr_fading", None)
        for name in ("snr_db", "rd_snr_db", "sr_snr_db"):
            self._number(name, *MEAN_RANGE_DB, optional=True)
        if self.sr_fading is not None and self._link("sr") is None:
            raise InputError("`sr_fading` needs `sr_snr_db`, the mean SNR of that link")
        self._number("doppler", 0, 0.5)
        if 0 < self.doppler < 1e-4:
            raise InputError("`doppler` must be at least 0.0001, or 0 for independent slots")
        self._integer("feedback_delay", 0, 1000)
        self._number("estimation_noise_db", 0, 10)
        self._number("shadowing_db", 0, 12)
        self._integer("shadowing_slots", 100, 20_000)
        self._number("phy_loss_db", -50, 50)
        self._sequence("steps", Step)
        if [step.slot for step in self.steps] != sorted(step.slot for step in self.steps):
            raise InputError("`steps` must be in order of `slot`")
        if self.plr == 1:
            raise InputError("`plr` must be at most 0.5; for the most goodput, set `bler` to 1")
        self._number("plr", 1e-7, 0.5)
        self._integer("max_wait", 0, 1000)
        require_choice("`relay_outage`", self.relay_outage, get_args(RelayOutage))
        self._number("alpha", 0.01, 1)
        self._number("min_power_db", -POWER_LIMIT_DB, POWER_LIMIT_DB)
        self._number("max_power_db", -POWER_LIMIT_DB, POWER_LIMIT_DB)
        self._number("power_step_db", 0, POWER_LIMIT_DB)
        if self.min_power_db > self.max_power_db:
            raise InputError(
                f"`min_power_db` ({self.min_power_db:g}) must not be above "
                f"`max_power_db` ({self.max_power_db:g})"
            )
        self._check_protocol()

    def _check_protocol(self) -> None:
        self._integer("relays", 0, MAX_RELAYS)
        self._sequence("relay_links", RelayLinks)
        if len(self.relay_links) > MAX_RELAYS:
            raise InputError(f"`relay_links` must describe at most {MAX_RELAYS} relays")
        for relay, own in enumerate(self.relay_links):
            if own.sr_fading is not None and self._link("sr", relay) is None:
                raise InputError(f"`relay_links[{relay}].sr_fading` needs `sr_snr_db`")
        self._integer("max_transmissions", 1, 16)
        for name in ("source_repeats", "sr_reports", "predict", "silence"):
            if getattr(self, name) not in (False, True):
                raise InputError(f"`{name}` must be true or false, not {getattr(self, name)!r}")
            self._store(name, bool(getattr(self, name)))
        self._number("interference", 0, 0.9)
        self._number("interference_slots", 1, 10_000)
        if self.load == math.inf:
            self._store("load", None)
        self._number("load", 1e-4, 64, optional=True)
        if self.max_delay == math.inf:
            self._store("max_delay", None)
        if self.max_delay is not None:
            self._integer("max_delay", 1, 1_000_000)
        self._number("bler", 1e-4, 1, optional=True)
        require_choice("`combining`", self.combining, ("none", "chase"))
        require_choice("`csi`", self.csi, ("snr", "none"))
        if self.sr_reports and self.relays and self.csi == "none":
            raise InputError("`sr_reports` needs a radio that reports SNRs, not `csi` none")

    def replace(self, **changes: Any) -> Scenario:
        """A copy with `changes`.

        `snr_db` moves R-D too, a recorded law brings its own mean, `relay_links` sets `relays`, and
        `plr` clears `bler`, unless those are also given.
        """
        for name in changes:
            require_choice("scenario key", name, self.__struct_fields__)
        if "snr_db" in changes and (self.rd_snr_db is not None or self.rd_fading is not None):
            changes.setdefault("rd_snr_db", changes["snr_db"])
        return Scenario(**merged_keys(self, changes))

    def _link(self, name: LinkName, relay: int = 0) -> Link | None:
        """The link with its defaults filled in; None for an S-R link that never fails."""
        mean_db, law = {
            "sd": (self.snr_db, self.fading),
            "rd": (self.rd_snr_db, self.rd_fading),
            "sr": (self.sr_snr_db, self.sr_fading),
        }[name]
        if name != "sd" and relay < len(self.relay_links):
            own_mean_db = getattr(self.relay_links[relay], f"{name}_snr_db")
            own_law = getattr(self.relay_links[relay], f"{name}_fading")
            if own_mean_db is not None or isinstance(own_law, Recorded):
                mean_db = own_mean_db
            law = own_law or law
        if mean_db is None and isinstance(law, Recorded):
            mean_db = law.mean_db
        if mean_db is None and name == "rd":
            mean_db = self.snr_db
        return None if mean_db is None else Link(name, mean_db, law or self.fading, relay)


def merged_keys(base: Scenario, changes: dict[str, Any]) -> dict[str, Any]:
    """Every key of `base`, overridden by `changes`, not yet validated.

    A new recorded law clears its link's mean SNR, which then defaults to the recording's own.
    New `relay_links` set the number of relays, and a new `plr` clears `bler`.
    """
    recorded = [mean for law, mean in MEAN_KEYS.items() if isinstance(changes.get(law), Recorded)]
    implied: dict[str, Any] = dict.fromkeys(recorded)
    if isinstance(own := changes.get("relay_links"), list | tuple) and own:
        implied["relays"] = len(own)
    if "plr" in changes:
        implied["bler"] = None
    return msgspec.structs.asdict(base) | implied | changes


def links(scenario: Scenario, relay: int = 0) -> tuple[Link, Link, Link | None]:
    """S-D, and R-D and S-R of one relay, the last being None if it never fails."""
    sd, rd, sr = (scenario._link(name, 0 if name == "sd" else relay) for name in LINKS)
    assert sd is not None
    assert rd is not None
    return sd, rd, sr


# The keys that version 1 of scenario files and plans does not have, and what it means by them.
VERSION_2_DEFAULTS = {
    name: getattr(Scenario(), name)
    for name in Scenario.__struct_fields__[Scenario.__struct_fields__.index("relays") :]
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
