"""What a plan does on its scenario: by formula where there is one, and else by a trial run."""

import math
from collections.abc import Iterator

import numpy as np

from carq_rt.controller._controller import Controller
from carq_rt.deferred import Floats
from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.emulator.driver import counters_of
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.plan.plan import Plan, Prediction, protocol_of
from carq_rt.planning.prediction import Forecast, forecast, frame_rates
from carq_rt.planning.sample_paths import PLANNER_SEED, sample_channel
from carq_rt.planning.snr_distribution import report_distribution
from carq_rt.scenario.scenario import links

_SEED = 4
# Blocks of 65,536 slots in a trial, at a Doppler of 0.02 or more and at the slowest.
_BLOCKS, _MOST_BLOCKS = 16, 48
# The standard error of a whole trial's power after control variates. Its parts cannot show this.
_CONTROLLED_POWER_ERROR = 0.0002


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


def evaluate(plan: Plan) -> Prediction:
    """The long-run figures of `plan`."""
    return list(interim_forecasts(plan))[-1].prediction


def first_estimate(plan: Plan) -> Prediction:
    """A quick estimate of those figures, from the first eighth of a trial."""
    return next(interim_forecasts(plan)).prediction


def interim_forecasts(plan: Plan) -> Iterator[Forecast]:
    """The formula's figures, or those after an eighth, a quarter, half and all of a trial.

    Loops are open, unless the plan is made to need them or is steered by ACK/NACK.
    """
    closed_loop = plan.predicted.closed_loop or plan.scheme == "olla"
    if has_formula(plan) and not closed_loop:
        yield forecast(plan)
        return
    loop, parts = trial_of(plan, closed_loop)
    has_controls = not (closed_loop or plan.scenario.load or protocol_of(plan).sr_reports)
    sums = [np.zeros(8)]
    for share in (1 / 8, 1 / 4, 1 / 2, 1):
        done = parts[: round(share * len(parts))]
        for part in done[len(sums) - 1 :]:
            loop.run(part)
            now = counters_of(loop)
            lost = now.lost + loop.loss_correction
            packets = now.delivered, lost, now.first_sent, now.first_failed
            sums.append(np.array([*packets, now.airtime, now.energy, now.eta_sum, now.slots]))
        scales = _corrections(plan, done) if has_controls else (1.0, 1.0)
        yield _figures(plan, np.diff(sums, axis=0).T, scales, share)


def trial_of(plan: Plan, closed_loop: bool) -> tuple[SlotLoop, list[ChannelBlock]]:
    """The link under `plan`, and the planner's draws in parts whose spread gives the errors."""
    scenario, protocol = plan.scenario, protocol_of(plan)
    doppler = 1 / scenario.shadowing_slots if scenario.shadowing_db else scenario.doppler
    blocks = min(round(_BLOCKS * math.sqrt(max(0.02 / (doppler or 1), 1))), _MOST_BLOCKS)
    # With S-R reports a slot takes longer to emulate, and two hops vary less than one.
    shorter = 4 if protocol.sr_reports else 1
    slots = BLOCK_SLOTS // (2 * shorter)
    parts = [
        block.part(start, start + slots)
        for block in sample_channel(scenario, protocol.relays, blocks // shorter, _SEED)
        for start in range(0, BLOCK_SLOTS, slots)
    ]
    return SlotLoop(plan, scenario.modes, PLANNER_SEED + _SEED, closed_loop), parts


def _figures(plan: Plan, sums: Floats, scales: tuple[float, float], share: float) -> Forecast:
    """From each part's sums, after that `share` of the trial."""
    scenario, modes = plan.scenario, plan.scenario.modes
    rate_scale, power_scale = scales
    delivered, lost, first_sent, first_failed, airtime, energy, eta, slots = sums
    plr, plr_error = _ratio(lost, lost + delivered)
    bler, bler_error = _ratio(first_failed, first_sent)
    power, power_error = _ratio(energy, airtime)
    prediction = Prediction(
        goodput=rate_scale * _ratio(delivered, airtime)[0] * modes.packet_bits / modes.slot_symbols,
        spectral_efficiency=rate_scale * _ratio(eta, slots)[0],
        plr=min(max(plr, 0), 1),
        mean_power=round(power_scale * power, 7),
        closed_loop=plan.predicted.closed_loop,
        bler=bler if scenario.bler else None,
    )
    if power_scale != 1:
        power_error = min(power_error, _CONTROLLED_POWER_ERROR / math.sqrt(share))
    active = prediction.goodput / min(frame_rates(modes)[1:].min(), scenario.load or math.inf)
    error = bler_error if scenario.bler else plr_error
    return Forecast(prediction, error, active, round(power_error, 7), share)


def _ratio(top: Floats, bottom: Floats) -> tuple[float, float]:
    """The ratio of two sums, and its standard error from the spread between their parts."""
    total = max(float(bottom.sum()), 1e-300)
    ratio = float(top.sum()) / total
    return ratio, math.sqrt(top.size * (top - ratio * bottom).var(ddof=1)) / total


def _corrections(plan: Plan, parts: list[ChannelBlock]) -> tuple[float, float]:
    """Factors on goodput and power that remove the sampling error of these draws of S-D.

    The first table's mean rate and power are known exactly from the distribution, so they serve as
    control variates, wherever that table makes most decisions.
    """
    scenario = plan.scenario
    distribution = report_distribution(scenario, links(scenario)[0])
    drawn = sum(
        np.bincount(distribution.cell(part.sd_report_db), minlength=distribution.mass.size)
        for part in parts
    )
    mode, power_db = Controller(plan, "source").decide_many(distribution.report_db)
    rate, power = (
        float((distribution.mass @ cost + 1e-9) / (drawn @ cost / np.sum(drawn) + 1e-9))
        for cost in (frame_rates(scenario.modes)[mode], 10 ** (power_db / 10))
    )
    return rate, power
