"""The warnings of a finished plan: where it should not be trusted."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from carq_rt.modes.slot_rounding import rounding_warnings
from carq_rt.modes.table import Mode
from carq_rt.plan.plan import Plan
from carq_rt.planning.paper import PAPERS_SCHEMES
from carq_rt.planning.trial import evaluate
from carq_rt.scenario.scenario import links


def cautions(plan: Plan) -> Iterator[str]:
    scenario = plan.scenario
    predicted = plan.predicted
    if plan.scheme in PAPERS_SCHEMES:
        if ignored := _ignored(plan):
            yield f"scheme {plan.scheme} plans without regard to {', '.join(ignored)}"
        if predicted.plr > 1.02 * scenario.plr:
            yield (
                f"this plan misses its loss target: {predicted.plr:.1e} against {scenario.plr:g}; "
                "scheme optimal plans for the link as it is"
            )
    if predicted.mean_power > 1.01:
        yield f"this plan is over its power budget: {predicted.mean_power:.3f} against 1"
    yield from rounding_warnings(scenario.modes)
    yield from _shortfall(plan)
    if scenario.max_power_db > 12 or (scenario.min_power_db >= 0 and scenario.max_power_db > 6):
        yield (
            f"power limits of {scenario.min_power_db:g} to {scenario.max_power_db:g} dB look like "
            "dBm; they are relative to the average-power budget, so subtract the budget in dBm"
        )
    if not (plan.source.steering or scenario.bler):
        yield from _extrapolation(plan)


def _shortfall(plan: Plan) -> Iterator[str]:
    scenario = plan.scenario
    predicted = plan.predicted
    bound = predicted.goodput_bound or 0
    if predicted.closed_loop and scenario.csi != "none":
        yield (
            "on this link the lowest working power exceeds the budget, so the table alone is over "
            "the budget; the closed loop keeps it by sending part of the time, and the figures "
            "are the closed loop's"
        )
    elif predicted.goodput < 0.97 * bound:
        yield (
            f"this plan is {1 - predicted.goodput / bound:.0%} under its bound of {bound:.3f}, "
            "because a table has one action for each report and cannot use the whole budget; the "
            "closed loop shares time between actions, and gets closer"
        )
    if scenario.load and predicted.goodput < 0.97 * scenario.load * (1 - predicted.plr):
        yield (
            f"it carries {predicted.goodput:.3f} of the {scenario.load:g} bit/symbol offered, "
            "so packets may queue until any `max_delay`, or without limit; lower `load`"
        )


def _ignored(plan: Plan) -> list[str]:
    scenario = plan.scenario
    relays = plan.retransmitter == "relay"
    segments = plan.source.segments + plan.relay.segments
    wanted_db = [0.0 if s.level_db is None else s.level_db - s.from_db for s in segments]
    most_db = max(wanted_db, default=-np.inf)
    applies = {
        "the feedback delay": scenario.feedback_delay,
        "the estimation noise": scenario.estimation_noise_db,
        "the receiver loss": scenario.phy_loss_db,
        "the interference": scenario.interference,
        "the packets' deadline": scenario.max_delay,
        "failures on S-R": relays and links(scenario)[2],
        "the packets that the relay drops": relays and scenario.relay_outage == "drop",
        f"the radio's highest power (it wants {most_db:+.1f} dB)": most_db > scenario.max_power_db,
        "the radio's lowest power": scenario.min_power_db > 0,
    }
    return [words for words, present in applies.items() if present]


def _extrapolation(plan: Plan) -> Iterator[str]:
    """Evaluate the plan again, with each curve held flat beyond its measured range."""
    table = plan.scenario.modes
    target = plan.scenario.plr
    used = {segment.mode for segment in plan.source.segments + plan.relay.segments}
    measured = {
        n: m.measured_db for n, m in enumerate(table.modes, 1) if n in used and m.measured_db
    }

    def plr_as_measured(numbers: set[int]) -> float:
        modes = (_as_measured(m) if n in numbers else m for n, m in enumerate(table.modes, 1))
        scenario = plan.scenario.replace(modes=replace(table, modes=tuple(modes)))
        return evaluate(replace(plan, scenario=scenario)).plr

    if not measured:
        return
    worst = plr_as_measured(set(measured))
    if worst < plan.predicted.plr + 0.2 * target:
        return
    excess = {number: plr_as_measured({number}) - plan.predicted.plr for number in measured}
    culprits = [
        f"mode {number} (measured from {low:.1f} to {high:.1f} dB)"
        for number, (low, high) in measured.items()
        if excess[number] >= 0.25 * max(excess.values())
    ]
    yield (
        f"this plan relies on extrapolation for {', '.join(culprits)}: if the curves do no better "
        f"than was measured, it loses {worst:.1e}; measure with more packets and a wider range"
    )


def _as_measured(mode: Mode) -> Mode:
    assert mode.measured_db is not None
    low, high = mode.measured_db
    snr_db = np.linspace(min(low, high - 1e-3), high, 200)
    per = np.minimum.accumulate(mode.error_rate(snr_db)).tolist()
    return Mode(name=mode.name, rate=mode.rate, snr_db=(*snr_db, high + 1), per=(*per, per[-1]))
