"""The options that describe a scenario, and those that say how to run a plan on it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Annotated, Any

from carq_rt.cli.output import option, warn
from carq_rt.errors import InputError, require_choice
from carq_rt.plan.plan import Plan
from carq_rt.planning.schemes import DEFAULT_SCHEME, SCHEMES, make_plan
from carq_rt.scenario.scenario import Scenario

SCHEME_HELP = f"{', '.join(SCHEMES)}. Default: {DEFAULT_SCHEME}."
Seed = Annotated[int, option("--seed", "N", "Fixes every random draw. Default: 0.")]

SaveLearned = Annotated[
    str | None, option("--save-learned", "FILE", "Save what was learned, as a plan to start from.")
]


def scheme_list(text: str) -> list[str]:
    """The schemes of a comma-separated list, each once."""
    schemes = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for scheme in schemes:
        require_choice("scheme", scheme, SCHEMES)
    return schemes


Streams = Annotated[
    int | None, option("--streams", "N", "For 802.11n, ac or ax: the most spatial streams.")
]
WidthMhz = Annotated[int | None, option("--width-mhz", "MHZ", "For those: the channel's width.")]
GuardNs = Annotated[int | None, option("--guard-ns", "NS", "For those: the guard interval.")]


def _switch(name: str, text: str) -> Any:
    return option(f"--{name}/--no-{name}", None, text)


@dataclass(frozen=True)
class ScenarioOptions:
    scenario: Annotated[
        str | None,
        option(
            "--scenario",
            "NAME|FILE",
            "textbook (default), bench, link, field, edge, or a file.",
        ),
    ] = None
    snr_db: Annotated[float | None, option("--snr-db", "DB", "Mean SNR of S-D and R-D.")] = None
    rd_snr_db: Annotated[float | None, option("--rd-snr-db", "DB", "Mean SNR of R-D.")] = None
    sr_snr_db: Annotated[
        float | None, option("--sr-snr-db", "DB", "Mean SNR of S-R; inf if it never fails.")
    ] = None
    plr: Annotated[float | None, option("--plr", "RATE", "Loss target, such as 1e-3.")] = None
    bler: Annotated[
        float | None,
        option(
            "--bler",
            "RATE",
            "In place of --plr: the share of first transmissions that may fail, such as 0.1; "
            "1 is just the most throughput.",
        ),
    ] = None
    modes: Annotated[
        str | None, option("--modes", "NAME|FILE", "Mode table; see `carq-rt modes list`.")
    ] = None
    streams: Streams = None
    width_mhz: WidthMhz = None
    guard_ns: GuardNs = None
    doppler: Annotated[
        float | None,
        option("--doppler", "CYCLES", "Doppler per slot; 0 makes slots independent."),
    ] = None
    feedback_delay: Annotated[
        int | None, option("--feedback-delay", "SLOTS", "Age of each SNR report.")
    ] = None
    estimation_noise_db: Annotated[
        float | None, option("--estimation-noise-db", "DB", "Standard error of each report.")
    ] = None
    shadowing_db: Annotated[
        float | None, option("--shadowing-db", "DB", "Standard deviation of slow shadowing.")
    ] = None
    min_power_db: Annotated[
        float | None, option("--min-power-db", "DB", "Lowest power, relative to the budget.")
    ] = None
    max_power_db: Annotated[
        float | None, option("--max-power-db", "DB", "Highest power, relative to the budget.")
    ] = None
    power_step_db: Annotated[
        float | None, option("--power-step-db", "DB", "Power step; 0 is continuous.")
    ] = None
    max_wait: Annotated[
        int | None, option("--max-wait", "SLOTS", "How long the relay may hold a packet.")
    ] = None
    relay_outage: Annotated[
        str | None,
        option("--relay-outage", "wait|drop", "What a silent relay does with its queue."),
    ] = None
    fading: Annotated[
        str | None,
        option("--fading", "LAW", "none, rayleigh, rician:K_DB, nakagami:M or lognormal:SIGMA_DB."),
    ] = None
    relays: Annotated[int | None, option("--relays", "N", "How many relays, 0 to 8.")] = None
    max_transmissions: Annotated[
        int | None, option("--max-transmissions", "N", "How often a packet may go on the air.")
    ] = None
    source_repeats: Annotated[
        bool | None, _switch("source-repeats", "The source repeats what no relay holds.")
    ] = None
    sr_reports: Annotated[
        bool | None, _switch("sr-reports", "The source is told the SNR of S-R.")
    ] = None
    interference: Annotated[
        float | None, option("--interference", "SHARE", "Share of slots that are wiped out.")
    ] = None
    interference_slots: Annotated[
        float | None, option("--interference-slots", "SLOTS", "Mean length of a burst of it.")
    ] = None
    load: Annotated[
        float | None, option("--load", "BITS", "Offered bits per symbol; inf is a full queue.")
    ] = None
    max_delay: Annotated[
        int | None, option("--max-delay", "SLOTS", "Drop a packet this long after its arrival.")
    ] = None
    predict: Annotated[
        bool | None, _switch("predict", "Decide on a forecast from recent reports.")
    ] = None
    csi: Annotated[
        str | None, option("--csi", "snr|none", "none is for a radio that has only ACK/NACK.")
    ] = None
    silence: Annotated[
        bool | None, _switch("silence", "A node with packets may sit out a slot.")
    ] = None
    combining: Annotated[
        str | None,
        option("--combining", "none|chase", "With chase, D adds the SNRs of a packet's copies."),
    ] = None

    def build(self, base: Scenario | None = None) -> Scenario:
        """The named scenario, or else `base`, with the overrides applied."""
        changes: dict[str, Any] = {k: v for k, v in vars(self).items() if v is not None}
        if {"plr", "bler"} <= changes.keys():
            raise InputError("--plr and --bler are different goals; give one of them")
        if name := changes.pop("scenario", None):
            from carq_rt.scenario.file import load_scenario

            with warnings.catch_warnings(record=True) as caught:
                base = load_scenario(name)
            for warning in caught:
                warn(str(warning.message))
        wifi = {k: changes.pop(k) for k in ("streams", "width_mhz", "guard_ns") if k in changes}
        if wifi and "modes" not in changes:
            raise InputError("--streams, --width-mhz and --guard-ns need --modes, such as 80211ax")
        if "modes" in changes:
            from carq_rt.modes.file import load_modes

            changes["modes"] = load_modes(changes["modes"], **wifi)
        if "fading" in changes:
            from carq_rt.scenario.file import parse_law

            changes["fading"] = parse_law(changes["fading"])
        return (base or Scenario()).replace(**changes)


@dataclass(frozen=True)
class RunOptions:
    plan: Annotated[
        str | None,
        option("--plan", "FILE", "Run this plan. Scenario options then change the true channel."),
    ] = None
    scheme: Annotated[str | None, option("--scheme", "NAME", SCHEME_HELP)] = None
    seed: Seed = 0
    open_loop: Annotated[
        bool, option("--open-loop", None, "Withhold ACK/NACK from the controllers.")
    ] = False
    phy_loss_db: Annotated[
        float | None,
        option("--phy-loss-db", "DB", "The receivers need this much more than the plan knows."),
    ] = None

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

    def resolve(self, options: ScenarioOptions) -> tuple[Plan, Scenario]:
        """The plan to run, and the true scenario to run it on."""
        plan = self.given_plan()
        scenario = options.build(plan.scenario if plan else None)
        truth = self.truth(scenario)
        plan = plan or make_plan(scenario, self.scheme or DEFAULT_SCHEME)
        for text in plan.warnings:
            warn(text)
        return plan, truth
