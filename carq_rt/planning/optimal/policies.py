"""From a solution's bins to each node's segments, and to the ladder that the closed loop walks."""

from __future__ import annotations

import numpy as np

from carq_rt.plan.policy import Policy, Segment, Steering, Table
from carq_rt.planning.link_law import Floats, Indices
from carq_rt.planning.optimal.costs import Actions, Bins
from carq_rt.planning.optimal.program import SILENCE, Program, Solution
from carq_rt.planning.prediction import RelayCost

# For frames of four packets per bit per symbol. docs/closed-loop.md gives the trade-offs.
_SOURCE_OFFSET_GAIN_DB = 0.01
_RELAY_OFFSET_GAIN_DB = 0.15
_LOSS_GAIN = 0.018
_POWER_GAIN = 0.001
_GATE_GAIN_DB = 0.006
_INTERVAL = 16
_RUNG_PRICES = 2.0 ** np.arange(-7, 4)


def tables(program: Program, solution: Solution) -> tuple[Policy, Policy]:
    """Both nodes' tables, without steering."""
    source = _table(program.actions, program.source, solution.source, program.source.smoothed_per)
    relay = _table(
        program.actions,
        program.relay,
        solution.relay,
        solution.gate.smoothed_per,
        solution.gate.first,
    )
    return Policy(source), Policy(relay)


def steered(program: Program, solution: Solution, target: float) -> tuple[Policy, Policy]:
    source, relay = tables(program, solution)
    modes = program.scenario.modes
    # Packets of one frame fail together, so longer frames must count for less each.
    scale = min(4 * modes.packet_bits / modes.slot_symbols, 4)
    lavish, thrifty = _ladder(program, solution, target)
    first, bins = solution.gate.first, program.relay
    usable = np.flatnonzero(bins.smoothed_per[1:first, program.actions.deadline] < 0.5) + 1
    lowest = int(usable[0]) if usable.size else first
    per = bins.smoothed_per[lowest:first]
    below_gate = _table(
        program.actions, bins, program.relay_actions(solution.prices, per), per, lowest
    )
    waits = program.scenario.relay_outage == "wait"
    return (
        Policy(
            source.segments,
            Steering(
                offset_gain_db=_SOURCE_OFFSET_GAIN_DB * scale,
                interval=_INTERVAL,
                loss_gain=_LOSS_GAIN * scale,
                max_allowance=_max_allowance(program, solution, target),
                power_gain=_POWER_GAIN if lavish or thrifty else 0.0,
                home_rung=len(lavish),
                ladder=(*lavish, *thrifty),
            ),
        ),
        Policy(
            relay.segments,
            Steering(
                offset_gain_db=_RELAY_OFFSET_GAIN_DB * scale,
                interval=_INTERVAL,
                gate_gain_db=_GATE_GAIN_DB if waits else 0.0,
                willing_share=min(round(float(bins.mass[first:].sum()), 4), 1),
                below_gate=below_gate,
            ),
        ),
    )


def _max_allowance(program: Program, solution: Solution, target: float) -> float:
    """Past the failures that would be best if losses were free, more only cost goodput."""
    prices = solution.prices._replace(loss=0)
    cost = program.relay_cost(solution.gate, program.relay_actions(prices, solution.gate.per))

    def failure_rate(chosen: Indices) -> float:
        totals = program.totals(chosen, RelayCost(loss=1, airtime=0, energy=0))
        return float(totals.lost) / max(float(totals.offered), 1e-300)

    free, planned = (
        failure_rate(c) for c in (program.source_actions(prices, cost, target), solution.source)
    )
    return round(min(max(free / max(planned, 1e-12), 1), 4), 2)


def _ladder(program: Program, solution: Solution, target: float) -> tuple[list[Table], list[Table]]:
    """The source's tables at lower and at higher prices of power."""
    scenario, home = program.scenario, solution.prices.power
    if scenario.max_power_db <= 0:
        return [], []
    prices = [price for price in _RUNG_PRICES if not home / 1.8 < price < home * 1.8]
    lavish: list[Table] = []
    thrifty: list[Table] = []
    for price in sorted([*prices, home / 1.35, home * 1.35]):
        chosen = program.source_actions(
            solution.prices._replace(power=price), solution.relay_cost, target
        )
        table = _table(program.actions, program.source, chosen, program.source.smoothed_per)
        side = lavish if price < home else thrifty
        if table and table not in side:
            side.append(table)
        if price > home and (program.actions.power[chosen[chosen != SILENCE]] <= 1).all():
            break
    return lavish, thrifty


def _table(actions: Actions, bins: Bins, chosen: Indices, per: Floats, first: int = 0) -> Table:
    """Merge the bins from `first` on into segments of one action each."""
    starts = np.flatnonzero(np.diff(chosen, prepend=SILENCE))
    if starts.size == 0:
        return ()
    mass = bins.mass[first : first + chosen.size]
    failures = np.add.reduceat(mass * per[np.arange(chosen.size), chosen], starts)
    mean_per = (failures / np.add.reduceat(mass, starts)).clip(0, 1)
    return tuple(
        Segment(from_db, 0)
        if action == SILENCE
        else Segment(
            from_db,
            mode,
            power_db=power_db,
            per=float(f"{expected:.3g}") if expected > 1e-9 else 0.0,
        )
        for from_db, action, mode, power_db, expected in zip(
            bins.from_db[first + starts].tolist(),
            chosen[starts].tolist(),
            actions.mode[chosen[starts]].tolist(),
            actions.power_db[chosen[starts]].tolist(),
            mean_per.tolist(),
            strict=True,
        )
    )
