"""The options that describe a scenario, and those that say how to run a plan on it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from carq_rt.cli.option_groups import setting, switch
from carq_rt.cli.output import option, warn
from carq_rt.errors import InputError, require_choice
from carq_rt.modes.file import load_modes
from carq_rt.plan.plan import Plan
from carq_rt.planning.schemes import DEFAULT_SCHEME, SCHEMES, make_plan
from carq_rt.scenario.file import load_scenario, parse_fading
from carq_rt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from carq_rt.simulation.playback import Playback

SCHEME_HELP = f"{', '.join(SCHEMES)}. Default: {DEFAULT_SCHEME}."
Seed = Annotated[int, option("--seed", "N", "Fixes every random draw. Default: 0.")]
PhyLossDb = Annotated[
    float | None,
    option("--phy-loss-db", "DB", "Extra SNR that the receivers need, unknown to the plan."),
]
SaveLearned = Annotated[
    str | None, option("--save-learned", "FILE", "Save what was learned, as a plan to start from.")
]


def scheme_list(text: str) -> list[str]:
    """The schemes of a comma-separated list, each once."""
    names = (require_choice("scheme", name.strip(), SCHEMES) for name in text.split(","))
    return list(dict.fromkeys(names))


Streams = Annotated[
    int | None, option("--streams", "N", "For 802.11n, ac or ax: the most spatial streams.")
]
WidthMhz = Annotated[int | None, option("--width-mhz", "MHZ", "For Wi-Fi: the channel's width.")]
GuardNs = Annotated[int | None, option("--guard-ns", "NS", "For Wi-Fi: the guard interval.")]


@dataclass(frozen=True)
class ScenarioOptions:
    scenario: str | None = setting(
        "NAME|FILE", "textbook (default), bench, link, field, edge, or a file."
    )
    snr_db: float | None = setting("DB", "Mean SNR of the links to the destination.")
    rd_snr_db: float | None = setting("DB", "Mean SNR of R-D.")
    sr_snr_db: float | None = setting("DB", "Mean SNR of S-R; inf if it never fails.")
    plr: float | None = setting("RATE", "Loss target, such as 1e-3.")
    bler: float | None = setting(
        "RATE",
        "In place of --plr: the share of first transmissions that may fail, such as 0.1; "
        "1 sets no limit.",
    )
    modes: str | None = setting("NAME|FILE", "Mode table; see `carq-rt modes list`.")
    streams: Streams = None
    width_mhz: WidthMhz = None
    guard_ns: GuardNs = None
    doppler: float | None = setting("CYCLES", "Doppler per slot; 0 makes slots independent.")
    feedback_delay: int | None = setting("SLOTS", "Age of each SNR report.")
    estimation_noise_db: float | None = setting("DB", "Standard error of each report.")
    shadowing_db: float | None = setting("DB", "Standard deviation of slow shadowing.")
    min_power_db: float | None = setting("DB", "Lowest power, relative to the budget.")
    max_power_db: float | None = setting("DB", "Highest power, relative to the budget.")
    power_step_db: float | None = setting("DB", "Power step; 0 is continuous.")
    max_wait: int | None = setting("SLOTS", "How long the relay may hold a packet.")
    relay_outage: str | None = setting("wait|drop", "What a silent relay does with its queue.")
    fading: str | None = setting(
        "MODEL", "none, rayleigh, rician:K_DB, nakagami:M or lognormal:SIGMA_DB."
    )
    relays: int | None = setting("N", "How many relays, 0 to 8.")
    max_transmissions: int | None = setting("N", "The most transmissions of one packet.")
    source_repeats: bool | None = switch("The source repeats what no relay holds.", None)
    sr_reports: bool | None = switch("The source is told the SNR of S-R.", None)
    interference: float | None = setting("SHARE", "Share of slots lost to interference.")
    interference_slots: float | None = setting("SLOTS", "Mean length of an interference burst.")
    load: float | None = setting("BITS", "Offered bits per symbol; inf is a full queue.")
    max_delay: int | None = setting("SLOTS", "Drop a packet this long after its arrival.")
    predict: bool | None = switch("Decide on a forecast from recent reports.", None)
    csi: str | None = setting("snr|none", "none is for a radio that has only ACK/NACK.")
    silence: bool | None = switch("A node with packets may stay silent in a slot.", None)
    combining: str | None = setting(
        "none|chase", "With chase, D adds the SNRs of a packet's copies."
    )

    def build(self, base: Scenario | None = None) -> Scenario:
        """The named scenario, or else `base`, with the overrides applied."""
        changes: dict[str, Any] = {k: v for k, v in vars(self).items() if v is not None}
        if {"plr", "bler"} <= changes.keys():
            raise InputError("--plr and --bler are different goals; give one of them")
        if name := changes.pop("scenario", None):
            with warnings.catch_warnings(record=True) as caught:
                base = load_scenario(name)
            for warning in caught:
                warn(str(warning.message))
        wifi = {k: changes.pop(k) for k in ("streams", "width_mhz", "guard_ns") if k in changes}
        if wifi and "modes" not in changes:
            raise InputError("--streams, --width-mhz and --guard-ns need --modes, such as 80211ax")
        if "modes" in changes:
            changes["modes"] = load_modes(changes["modes"], **wifi)
        if "fading" in changes:
            changes["fading"] = parse_fading(changes["fading"])
        return (base or Scenario()).replace(**changes)


@dataclass(frozen=True)
class RunOptions:
    plan: str | None = setting(
        "FILE", "Run this plan. Scenario options then change the true channel."
    )
    scheme: str | None = setting("NAME", SCHEME_HELP)
    seed: Seed = 0
    open_loop: bool = switch("Withhold ACK/NACK from the controllers.")
    phy_loss_db: PhyLossDb = None

    @cached_property
    def given_plan(self) -> Plan | None:
        if self.plan is None:
            return None
        if self.scheme is not None:
            raise InputError("--plan already has a scheme; leave out --scheme, or --plan")
        return Plan.load(self.plan)

    def truth(self, scenario: Scenario) -> Scenario:
        """The scenario to emulate: `scenario` plus --phy-loss-db, which the planner is not told."""
        if self.phy_loss_db is None:
            return scenario
        return scenario.replace(phy_loss_db=scenario.phy_loss_db + self.phy_loss_db)

    def known_scenario(self, options: ScenarioOptions, playback: Playback | None) -> Scenario:
        """The given plan's scenario with the options applied, except --phy-loss-db."""
        base = self.given_plan.scenario if self.given_plan else None
        return playback.settings if playback else options.build(base)

    def resolve(
        self, options: ScenarioOptions, playback: Playback | None = None
    ) -> tuple[Plan, Scenario]:
        """The plan to run, and the true scenario to run it on."""
        plan, scenario = self.given_plan, self.known_scenario(options, playback)
        truth = self.truth(scenario)
        if plan is None:
            planned_for = playback.planning_scenario() if playback else scenario
            plan = make_plan(planned_for, self.scheme or DEFAULT_SCHEME)
        for text in plan.warnings:
            warn(text)
        return plan, truth
