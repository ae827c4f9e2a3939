"""What a plan does on its scenario: by formula where there is one, and else by a trial run."""

from __future__ import annotations

import math

import numpy as np

from carq_rt.controller._controller import Controller
from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.driver import counters_of
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.plan.plan import Plan, Prediction, Protocol, protocol_of
from carq_rt.planning.link_law import Floats, report_law
from carq_rt.planning.prediction import Forecast, forecast, frame_rates
from carq_rt.planning.sample_paths import PLANNER_SEED, sample_channel
from carq_rt.scenario.scenario import Scenario, links

_SEED = 4
# Blocks of 65,536 slots in a trial, at a Doppler of 0.02 or more and at the slowest.
_BLOCKS, _MOST_BLOCKS = 16, 48
# A trial's standard errors come from the spread between this many parts.
_PARTS = 32
# The shares of a trial after which it may be cut short.
LOOKS = (1 / 8, 1 / 4, 1 / 2)


def has_formula(plan: Plan) -> bool:
    return formula_holds(plan.scenario, protocol_of(plan))


def formula_holds(scenario: Scenario, protocol: Protocol) -> bool:
    """Whether packets are always waiting, and only a single relay repeats them, at most once."""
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


def needs_trial(plan: Plan) -> bool:
    return plan.predicted.closed_loop or not has_formula(plan)


def evaluate(plan: Plan) -> Forecast:
    """The long-run figures of `plan`, with its loops open unless it is made to need them."""
    return trial(plan) if needs_trial(plan) else forecast(plan)


def trial(plan: Plan, share: float = 1.0) -> Forecast:
    """Run `plan` on the planner's draws, or on that `share` of them, which is quicker."""
    return Trial(plan).run_to(share)


class Trial:
    """A run of `plan` on `blocks` of the planner's draws, which can be looked at on the way.

    Loops are closed if the plan is made to need that, or if it is steered by ACK/NACK.
    """

    def __init__(self, plan: Plan, blocks: int | None = None, seed: int = _SEED) -> None:
        self.plan = plan
        scenario, protocol = plan.scenario, protocol_of(plan)
        closed_loop = plan.predicted.closed_loop or plan.scheme == "olla"
        # Relaying most packets makes a slot dear, and averaging over two hops makes it steadier.
        blocks = blocks or _blocks(scenario) // (1 + protocol.sr_reports)
        self._channel = sample_channel(scenario, protocol.relays, seed)
        self._part_slots, self._unused = blocks * BLOCK_SLOTS // _PARTS, next(self._channel)
        self._loop = SlotLoop(plan, scenario.modes, PLANNER_SEED + seed, closed_loop)
        self._sums = [np.zeros(8)]
        self._reports: list[Floats] = []
        self._has_controls = not (closed_loop or scenario.load or protocol.sr_reports)

    def run_to(self, share: float) -> Forecast:
        """Go on until that `share` of the draws is used, and give the figures so far."""
        loop = self._loop
        for _ in range(len(self._sums) - 1, max(round(share * _PARTS), 2)):
            self._run(self._part_slots)
            now = counters_of(loop)
            lost = now.lost + loop.loss_correction
            sums = now.delivered, lost, now.airtime, now.energy, now.eta_sum
            self._sums.append(np.array([*sums, now.slots, now.first_sent, now.first_failed]))
        return self._figures()

    def _run(self, slots: int) -> None:
        while slots:
            block = self._unused if self._unused.sd_db.size else next(self._channel)
            piece, self._unused = block.part(0, slots), block.part(slots, BLOCK_SLOTS)
            self._loop.run(piece)
            self._reports.append(piece.sd_report_db)
            slots -= piece.sd_db.size

    def _figures(self) -> Forecast:
        plan, scenario = self.plan, self.plan.scenario
        parts = np.diff(self._sums, axis=0).T
        delivered, lost, airtime, energy, eta, slots, first_sent, first_failed = parts
        rate_scale, power_scale = (
            _corrections(plan, self._reports) if self._has_controls else (1, 1)
        )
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
            closed_loop=plan.predicted.closed_loop,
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


def _corrections(plan: Plan, reports: list[Floats]) -> tuple[float, float]:
    """Factors on goodput and power that take out how good these draws of S-D happened to be.

    The first table's mean rate and power are known exactly from the law, so they serve as control
    variates, wherever that table makes most decisions.
    """
    scenario = plan.scenario
    law = report_law(scenario, links(scenario)[0])
    drawn = sum(np.bincount(law.cell(piece), minlength=law.mass.size) for piece in reports)
    mode, power_db = Controller(plan, "source").decide_many(law.report_db)
    rate, power = (
        float((law.mass @ cost + 1e-9) / (drawn @ cost / np.sum(drawn) + 1e-9))
        for cost in (frame_rates(scenario.modes)[mode], 10 ** (power_db / 10))
    )
    return rate, power
