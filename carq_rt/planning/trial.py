"""What a plan does on its scenario: by formula where there is one, and else by a trial run."""

from __future__ import annotations

import math

import numpy as np

from carq_rt.controller._controller import Controller
from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.emulator.driver import counters_of
from carq_rt.plan.plan import Plan, Prediction, protocol_of
from carq_rt.planning.link_law import Floats, link_law
from carq_rt.planning.prediction import Forecast, forecast, frame_rates
from carq_rt.planning.sample_paths import PLANNER_SEED, sample_channel
from carq_rt.scenario.scenario import Scenario, links

_SEED = 4
# Blocks of 65,536 slots in a trial, at a Doppler of 0.02 or more and at the slowest.
_BLOCKS, _MOST_BLOCKS = 16, 48


def has_formula(plan: Plan) -> bool:
    """Whether packets are always waiting, and only a single relay repeats them, at most once."""
    scenario, protocol = plan.scenario, protocol_of(plan)
    return not (
        protocol.transmissions > 2
        or protocol.source_repeats
        or protocol.coordinated
        or scenario.interference
        or scenario.load
        or scenario.max_delay
        or scenario.predict
        or scenario.csi == "none"
        or scenario.bler
        or scenario.combining != "none"
    )


def evaluate(plan: Plan) -> Forecast:
    """The long-run figures of `plan`, with its loops open unless it is made to need them."""
    if has_formula(plan) and not plan.predicted.closed_loop:
        return forecast(plan)
    return trial(plan)


def trial(plan: Plan, share: float = 1.0) -> Forecast:
    """Run `plan` on the planner's draws, or on that `share` of them, which is quicker."""
    scenario, closed_loop = plan.scenario, plan.predicted.closed_loop
    protocol = protocol_of(plan)
    # Relaying most packets makes a slot dear, and averaging over two hops makes it less variable.
    blocks = _blocks(scenario) // (1 + protocol.sr_reports)
    channel = sample_channel(scenario, protocol.relays, blocks, _SEED)
    channel = channel[: max(round(share * len(channel)), 2)]
    loop = SlotLoop(plan, scenario.modes, PLANNER_SEED + _SEED, closed_loop)
    rows = [np.zeros(8)]
    for block in channel:
        loop.run(block)
        now = counters_of(loop)
        lost = now.lost + loop.luck
        sums = now.delivered, lost, now.airtime, now.energy, now.eta_sum, now.slots
        rows.append(np.array([*sums, now.first_sent, now.first_failed]))
    delivered, lost, airtime, energy, eta, slots, first_sent, first_failed = np.diff(rows, axis=0).T
    rate_scale, power_scale = _corrections(plan, channel)
    plr, plr_error = _ratio(lost, lost + delivered)
    bler = None
    if scenario.bler:
        bler, plr_error = _ratio(first_failed, first_sent)
    power, power_error = _ratio(energy, airtime)
    bits = delivered * scenario.modes.packet_bits / scenario.modes.slot_symbols
    prediction = Prediction(
        goodput=rate_scale * _ratio(bits, airtime)[0],
        spectral_efficiency=rate_scale * _ratio(eta, slots)[0],
        plr=min(max(plr, 0), 1),
        mean_power=round(power_scale * power, 7),
        closed_loop=closed_loop,
        bler=bler,
    )
    slowest = frame_rates(scenario.modes)[1:].min()
    active = prediction.goodput / min(slowest, scenario.load or math.inf)
    return Forecast(
        prediction, plr_error, None, active, round(power_error, 7) if power_scale == 1 else 0
    )


def _blocks(scenario: Scenario) -> int:
    doppler = 1 / scenario.shadowing_slots if scenario.shadowing_db else scenario.doppler
    return min(round(_BLOCKS * math.sqrt(max(0.02 / (doppler or 1), 1))), _MOST_BLOCKS)


def _ratio(top: Floats, bottom: Floats) -> tuple[float, float]:
    """The ratio of two sums, and its standard error from the spread between their parts."""
    total = max(float(bottom.sum()), 1e-300)
    ratio = float(top.sum()) / total
    return ratio, math.sqrt(top.size * (top - ratio * bottom).var(ddof=1)) / total


def _corrections(plan: Plan, channel: list[ChannelBlock]) -> tuple[float, float]:
    """Factors on goodput and power that take out how good these draws of S-D happened to be.

    The first table's mean rate and power are known exactly from the law, so they serve as control
    variates, wherever that table makes most decisions.
    """
    scenario = plan.scenario
    if plan.predicted.closed_loop or scenario.load or protocol_of(plan).sr_reports:
        return 1.0, 1.0
    law = link_law(scenario.replace(predict=False), links(scenario)[0])
    drawn = sum(np.bincount(law.cell(b.sd_report_db), minlength=law.mass.size) for b in channel)
    mode, power_db = Controller(plan, "source").decide_many(law.report_db)
    rate, power = (
        float((law.mass @ cost + 1e-9) / (drawn @ cost / np.sum(drawn) + 1e-9))
        for cost in (frame_rates(scenario.modes)[mode], 10 ** (power_db / 10))
    )
    return rate, power
