"""Scenarios and results in words, tables and JSON. `truth` is the scenario that was emulated."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from carq_rt.cli.output import print_table, say
from carq_rt.emulator.result import Result
from carq_rt.plan.plan import Plan, protocol_for
from carq_rt.scenario.fading import NoFading, Recorded
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Link, Scenario, links
from carq_rt.simulation.verdict import POWER_TOLERANCE, loss_verdict, over_budget, slots_to_confirm

LABELS = {
    "goodput": "goodput, bit/symbol",
    "plr": "packet loss rate",
    "bler": "first tries that fail",
    "mean_power": "mean power",
    "spectral_efficiency": "spectral efficiency*",
}


def labels(scenario: Scenario) -> dict[str, str]:
    """The figures to show: the BLER where it is the goal, and the paper's on the paper's link."""
    as_in_paper = scenario.max_transmissions <= 2 and not protocol_for(scenario).coordinated
    shown = {"bler": scenario.bler, "spectral_efficiency": as_in_paper and not scenario.load}
    return {name: label for name, label in LABELS.items() if shown.get(name, True)}


def print_footnote(scenario: Scenario) -> None:
    if "spectral_efficiency" in labels(scenario):
        say("* Bit/symbol averaged over packets. Goodput, averaged over airtime, is what you get.")
    say()


def figure(name: str, value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "?"
    if name == "bler":
        return f"{value:#.3g}"
    return f"{value:.3f}" if name != "plr" else f"{value:.2e}" if value else "0"


def interval(result: Result, name: str) -> str:
    return " to ".join(figure(name, end) for end in result.intervals[name])


def limit(scenario: Scenario, name: str) -> str:
    goal = goal_of(scenario)
    if name == goal.figure and not goal.is_throughput_alone:
        return figure(name, goal.target)
    return "1.000" if name == "mean_power" else ""


def describe_link(scenario: Scenario, link: Link | None) -> str:
    if link is None:
        return "never fails"
    words = f"{link.fading._describe()}, mean {round(link.mean_db, 2):g} dB"
    if isinstance(link.fading, Recorded | NoFading):
        return words
    return words + (
        f", Doppler {scenario.doppler:g}" if scenario.doppler else ", independent slots"
    )


def print_scenario(
    scenario: Scenario, link_words: dict[str, str] | None = None, notes: Sequence[str] = ()
) -> None:
    """`link_words` replaces the description of links that are not the scenario's own."""
    lines = {"S-D": describe_link(scenario, links(scenario)[0])}
    hops = [links(scenario, relay)[1:] for relay in range(scenario.relays)]
    alike = len({tuple(hop and hop[1:3] for hop in pair) for pair in hops}) == 1
    for relay, pair in enumerate(hops[:1] if alike else hops):
        name = "R" if alike else f"R{relay}"
        lines[f"{name}-D"], lines[f"S-{name}"] = (describe_link(scenario, hop) for hop in pair)
    lines |= {name: words for name, words in (link_words or {}).items() if name in lines}
    lines["ARQ"] = _arq_words(scenario)
    delay = scenario.feedback_delay
    lines["Feedback"] = f"{delay} slot{'s' * (delay > 1)} late" if delay else "at once"
    if scenario.estimation_noise_db:
        lines["Feedback"] += f", with {scenario.estimation_noise_db:g} dB of noise"
    lines["Feedback"] += "; with prediction" * scenario.predict
    if scenario.csi == "none":
        lines["Feedback"] = "ACK/NACK only"
    if scenario.load or scenario.max_delay:
        lines["Traffic"] = f"{scenario.load:g} bit/symbol" if scenario.load else "a full queue"
        lines["Traffic"] += f", dropped after {scenario.max_delay} slots" * bool(scenario.max_delay)
    lines["Radio"] = (
        f"{scenario.modes.name} modes, power {scenario.min_power_db:+g} to "
        f"{scenario.max_power_db:+g} dB"
    )
    bursts = f" in bursts of {scenario.interference_slots:g}" * (scenario.interference_slots > 1)
    also = [
        f"interference in {100 * scenario.interference:g}% of slots{bursts}"
        * bool(scenario.interference),
        "never silent" * (not scenario.silence),
        f"{scenario.phy_loss_db:g} dB of receiver loss" * bool(scenario.phy_loss_db),
        f"{scenario.shadowing_db:g} dB of shadowing" * bool(scenario.shadowing_db),
        f"{len(scenario.steps)} step change(s)" * bool(scenario.steps),
        "the relay drops in outage" * (scenario.relay_outage == "drop"),
    ]
    if any(also):
        lines["Also"] = ", ".join(filter(None, also))
    for label, text in lines.items():
        say(f"  {label:<9}{text}")
    for note in notes:
        say(f"  - {note}")


def _arq_words(scenario: Scenario) -> str:
    relays, tries = scenario.relays, scenario.max_transmissions
    parts = [
        f"{relays} relay{'s' * (relays > 1)}" if relays else "no relay",
        f"up to {tries} transmissions" if tries > 1 else "no repeats",
        "the source repeats too" * (relays > 0 and scenario.source_repeats),
        "S-R is reported" * (relays > 0 and scenario.sr_reports),
        "chase combining" * (scenario.combining == "chase"),
    ]
    return ", ".join(filter(None, parts))


def loop_words(plan: Plan, open_loop: bool) -> str:
    steers = plan.source.steering or plan.source.learning
    return "closed loop" if steers and not open_loop else "open loop"


def print_delay_and_learning(result: Result) -> None:
    if (delay := result.delay_slots)["worst"]:
        say(
            f"Delay in slots: median {delay['median']}, 99% {delay['p99']}, worst {delay['worst']}."
        )
    if learned := result.learned:
        loss_db = round(learned["receiver_loss_db"], 1)
        differs = f"{abs(loss_db):.1f} dB {'worse' if loss_db > 0 else 'better'} than"
        say(
            f"The source learned: interference in {learned['interference']:.1%} of frames, and a "
            f"receiver {differs if loss_db else 'as good as'} its modes."
        )
        if learned["cause"]:
            say(f"The limits are OUT OF REACH, as {learned['cause']}.")


def verdict_words(result: Result, truth: Scenario) -> str:
    if result.offered == 0:
        return "NOTHING WAS SENT: no report reached the plan's first threshold."
    goal = goal_of(truth)
    factor = goal.of(result) / goal.target
    loss = {
        "met": f"The {goal.words} is met" + ", within sampling error" * (factor > 1),
        "missed": f"The {goal.words} is MISSED, by a factor of {factor:.3g}",
        "unconfirmed": f"Too short to confirm the {goal.words} of {goal.target:g}: "
        f"that takes about {slots_to_confirm(result, goal):,} slots",
    }[loss_verdict(result, goal)]
    if goal.is_throughput_alone:
        loss = "The goal is throughput alone"
    if over_budget(result):
        return f"{loss}. The power budget is EXCEEDED."
    if result.mean_power > POWER_TOLERANCE:
        return f"{loss}. Power is {result.mean_power - 1:.0%} over budget, within sampling error."
    return f"{loss}. The power budget is kept."


def print_result(plan: Plan, truth: Scenario, result: Result) -> None:
    """Prediction beside measurement, the packet counts and the verdict."""
    rows = (
        (
            label,
            figure(name, getattr(plan.predicted, name)),
            figure(name, getattr(result, name)),
            interval(result, name),
            limit(truth, name),
        )
        for name, label in labels(truth).items()
    )
    print_table(("", "predicted", "measured", "95% interval", "limit"), rows)
    print_footnote(truth)
    say(
        f"{result.offered:,} packets offered: {result.delivered:,} delivered, "
        f"{result.lost:,} lost, {result.pending:,} pending."
    )
    say(verdict_words(result, truth))
    print_delay_and_learning(result)


def print_run(
    verb: str,
    plan: Plan,
    truth: Scenario,
    result: Result,
    open_loop: bool,
    link_words: dict[str, str] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """The whole report of one run. The last two are for a recorded channel."""
    say(f"{verb} {result.slots:,} slots of scheme {plan.scheme}, {loop_words(plan, open_loop)}")
    print_scenario(truth, link_words, notes)
    print_result(plan, truth, result)
    if truth != plan.scenario and not link_words:
        say("The true channel is not the one that the plan and its prediction were made for.")


def result_json(plan: Plan, truth: Scenario, result: Result) -> dict[str, object]:
    return {
        "scheme": plan.scheme,
        **dataclasses.asdict(result),
        "loss_target": loss_verdict(result, goal_of(truth)),
        "over_budget": over_budget(result),
        "predicted": plan.predicted,
    }
