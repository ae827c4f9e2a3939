"""Scenarios and results in words, tables and JSON. `truth` is the scenario that was emulated."""

import dataclasses
import math
from collections.abc import Callable, Sequence

from carq_rt.cli.output import print_table, say
from carq_rt.emulator.result import FIGURES, Result
from carq_rt.plan.plan import Plan, Prediction, protocol_for
from carq_rt.scenario.fading import NoFading, Recorded
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Link, Scenario, links
from carq_rt.simulation.verdict import POWER_TOLERANCE, loss_verdict, over_budget, slots_to_confirm


def figure(name: str, value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "?"
    if name == "bler":
        return f"{value:#.3g}"
    if name == "plr":
        return f"{value:.2e}" if value else "0"
    return f"{value:.3f}"


def interval(result: Result, name: str) -> str:
    return " to ".join(figure(name, end) for end in result.intervals[name])


def print_figures(scenario: Scenario, columns: dict[str, Callable[[str], str]]) -> None:
    """A row for each figure, with its limit. A column gives its cell for a figure's name."""
    # The paper's figure means something only on the paper's link.
    as_in_paper = scenario.max_transmissions <= 2 and not protocol_for(scenario).coordinated
    applies = {"bler": scenario.bler, "spectral_efficiency": as_in_paper and not scenario.load}
    goal = goal_of(scenario)
    shown = [name for name in FIGURES if applies.get(name, True)]
    limits = {"mean_power": 1} | ({} if goal.is_throughput_alone else {goal.figure: goal.target})
    columns["limit"] = lambda name: figure(name, limits[name]) if name in limits else ""
    rows = ((FIGURES[name], *(cell(name) for cell in columns.values())) for name in shown)
    print_table(("", *columns), rows)
    if "spectral_efficiency" in shown:
        say("* Bit/symbol averaged over packets. Goodput, averaged over airtime, is what you get.")
    say()


def figures_of(source: Result | Prediction) -> Callable[[str], str]:
    return lambda name: figure(name, getattr(source, name))


def _link_words(scenario: Scenario, link: Link | None) -> str:
    if link is None:
        return "never fails"
    fading, mean = link.fading, f"mean {round(link.mean_db, 2):g} dB"
    if isinstance(fading, Recorded | NoFading):
        return f"{'recorded' if isinstance(fading, Recorded) else 'no'} fading, {mean}"
    shape = "".join(f" ({key} {getattr(fading, key):g})" for key in fading.__struct_fields__)
    moves = f"Doppler {scenario.doppler:g}" if scenario.doppler else "independent slots"
    return f"{type(fading).__name__}{shape}, {mean}, {moves}"


def _phrases(scenario: Scenario) -> dict[str, list[tuple[object, str]]]:
    """For each line after those of the links: pairs of a condition and the phrase that it shows."""
    relays, tries, delay = scenario.relays, scenario.max_transmissions, scenario.feedback_delay
    reports, noise_db = scenario.csi != "none", scenario.estimation_noise_db
    powers = f"{scenario.min_power_db:+g} to {scenario.max_power_db:+g} dB"
    interference = f"interference in {100 * scenario.interference:g}% of slots"
    if scenario.interference_slots > 1:
        interference += f" in bursts of {scenario.interference_slots:g}"
    return {
        "ARQ": [
            (True, f"{relays or 'no'} relay{'s' * (relays > 1)}"),
            (True, f"up to {tries} transmissions" if tries > 1 else "no repeats"),
            (relays and scenario.source_repeats, "the source repeats too"),
            (relays and scenario.relay_outage == "drop", "the relay drops in outage"),
            (scenario.combining == "chase", "chase combining"),
        ],
        "Feedback": [
            (not reports, "ACK/NACK only"),
            (reports, f"{delay} slot{'s' * (delay > 1)} late" if delay else "at once"),
            (reports and noise_db, f"with {noise_db:g} dB of noise"),
            (reports and scenario.predict, "with prediction"),
            (relays and scenario.sr_reports, "S-R is reported"),
        ],
        "Traffic": [
            (scenario.load, f"{scenario.load or 0:g} bit/symbol"),
            (scenario.max_delay, f"dropped after {scenario.max_delay} slots"),
        ],
        "Radio": [
            (True, f"{scenario.modes.name} modes, power {powers} (0 is the budget)"),
            (not scenario.silence, "never silent"),
        ],
        "Also": [
            (scenario.interference, interference),
            (scenario.phy_loss_db, f"{scenario.phy_loss_db:g} dB of receiver loss"),
            (scenario.shadowing_db, f"{scenario.shadowing_db:g} dB of shadowing"),
            (scenario.steps, f"{len(scenario.steps)} step change(s)"),
        ],
    }


def print_scenario(
    scenario: Scenario, link_words: dict[str, str] | None = None, notes: Sequence[str] = ()
) -> None:
    """`link_words` replaces the description of links that are not the scenario's own."""
    lines = {"S-D": _link_words(scenario, links(scenario)[0])}
    pairs = (links(scenario, relay)[1:] for relay in range(scenario.relays))
    hops = [[_link_words(scenario, hop) for hop in pair] for pair in pairs]
    for relay, pair in enumerate(hops):
        name = "R" if hops.count(pair) == len(hops) else f"R{relay}"
        lines[f"{name}-D"], lines[f"S-{name}"] = pair
    lines |= {name: words for name, words in (link_words or {}).items() if name in lines}
    for label, phrases in _phrases(scenario).items():
        if shown := [phrase for condition, phrase in phrases if condition]:
            lines[label] = ", ".join(shown)
    for label, text in lines.items():
        say(f"  {label:<9}{text}")
    for note in notes:
        say(f"  - {note}")


def loop_words(plan: Plan, open_loop: bool) -> str:
    steers = plan.source.steering or plan.source.learning
    return f"{plan.scheme} ({'closed' if steers and not open_loop else 'open'} loop)"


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
    say(f"{verb} {result.slots:,} slots of scheme {loop_words(plan, open_loop)}")
    print_scenario(truth, link_words, notes)
    figures = {"predicted": figures_of(plan.predicted), "measured": figures_of(result)}
    print_figures(truth, figures | {"95% interval": lambda name: interval(result, name)})
    say(
        f"{result.offered:,} packets offered: {result.delivered:,} delivered, "
        f"{result.lost:,} lost, {result.pending:,} pending."
    )
    say(verdict_words(result, truth))
    if (delay := result.delay_slots)["worst"]:
        say("Delay in slots: median {median}, 99% {p99}, worst {worst}.".format(**delay))
    if learned := result.learned:
        say(
            f"The source learned: interference in {learned['interference']:.1%} of frames, and "
            f"{_receiver_words(learned['receiver_loss_db'])}."
        )
        if learned["backstop"]:
            say(f"The backstop leads, because {learned['backstop']}.")
        if learned["cause"]:
            say(f"The limits are OUT OF REACH, because {learned['cause']}.")
    if truth != plan.scenario and not link_words:
        say("The true channel is not the one that the plan and its prediction were made for.")


def _receiver_words(loss_db: float | None) -> str:
    if loss_db is None:
        return "too little data to tell how good the receiver is"
    loss_db = round(loss_db, 1)
    if not loss_db:
        return "a receiver as good as its modes"
    return f"a receiver {abs(loss_db):.1f} dB {'worse' if loss_db > 0 else 'better'} than its modes"


def result_json(plan: Plan, truth: Scenario, result: Result) -> dict[str, object]:
    return {
        "scheme": plan.scheme,
        **dataclasses.asdict(result),
        "loss_target": loss_verdict(result, goal_of(truth)),
        "over_budget": over_budget(result),
        "predicted": plan.predicted,
    }
