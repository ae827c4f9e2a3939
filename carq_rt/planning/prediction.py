"""The performance of a source's and a relay's table by formula, for any scheme.

The tables are read through the compiled kernel, exactly as a node reads them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._controller import Controller
from carq_rt.deferred import Floats, Indices
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan, Prediction, protocol_of
from carq_rt.plan.policy import Policy
from carq_rt.planning import relay_wait
from carq_rt.planning.paper import PAPERS_SCHEMES
from carq_rt.planning.sample_paths import sample_path
from carq_rt.planning.snr_distribution import (
    CELLS_PER_DB,
    SnrDistribution,
    joint_distribution,
    marginal_distribution,
)
from carq_rt.scenario.scenario import links

Modes = NDArray[np.int8]

_PATH_SEED = 1
_PATH_PARTS = 32


class Forecast(NamedTuple):
    """A prediction, with the standard errors that a sample path leaves in its loss and its power.

    Where the goal is a BLER, `plr_error` is that of the BLER. A trial that is still under way has
    a `trial_share` under 1.
    """

    prediction: Prediction
    plr_error: float
    active_share: float
    power_error: float = 0.0
    trial_share: float = 1.0


class RelayCost(NamedTuple):
    """Per bit per symbol handed to the relay: the share lost, and the slots and energy spent."""

    loss: float
    airtime: float
    energy: float


def error_rates(modes: ModeTable, mode: Modes, snr_db: Floats) -> Floats:
    """The PER of ``mode[i]`` at ``snr_db[i]``, or at each SNR of that row. Silence gives 0."""
    per = np.zeros(snr_db.shape)
    for number, curve in enumerate(modes.modes, start=1):
        per[mode == number] = curve.error_rate(snr_db[mode == number])
    return per


def frame_rates(modes: ModeTable) -> Floats:
    """Bits per symbol of a source frame, by mode number. Only whole packets count."""
    return np.array(modes.frame_packets(), np.float64) * modes.packet_bits / modes.slot_symbols


def forecast(plan: Plan) -> Forecast:
    """The long-run figures of `plan` with its loops open, for a relay or no retransmitter."""
    scenario, table = plan.scenario, plan.scenario.modes
    sd, _, sr = links(scenario)
    source = Controller(plan, "source")
    distribution = joint_distribution(scenario, sd)
    report, mass = _pieces(distribution, plan.source)
    mode, power_db = source.decide_many(report)
    per = _expected_per(table, distribution, report, mode, power_db)
    rates = np.array([0, *(curve.rate for curve in table.modes)])
    offered = mass * frame_rates(table)[mode]
    eta = mass @ (rates[mode] * (1 - per))
    handed, cost, loss_error = np.zeros_like(per), RelayCost(0, 0, 0), 0.0
    if protocol_of(plan).relays:
        handed = per.copy()
        if sr is not None:
            distribution = marginal_distribution(scenario, sr)
            curves, which = _curves(table, distribution, mode, power_db)
            handed *= 1 - (curves @ distribution.actual_mass)[which]
        cost, loss_error, success = _relay_cost(plan, source)
        both = np.outer(rates, rates) / np.add.outer(rates, rates).clip(1e-300)
        eta += (mass * handed) @ (both @ success)[mode]
    load, sent = float(offered @ handed), max(float(offered.sum()), 1e-300)
    lost = float(offered @ (per - handed)) + load * cost.loss
    airtime = 1 + load * cost.airtime
    prediction = Prediction(
        goodput=max(offered.sum() - lost, 0) / airtime,
        spectral_efficiency=eta,
        plr=min(max(lost / sent, 0), 1),
        mean_power=round(float(mass @ 10 ** (power_db / 10) + load * cost.energy) / airtime, 9),
    )
    return Forecast(prediction, load * loss_error / sent, float(mass[mode > 0].sum()))


def _pieces(distribution: SnrDistribution, policy: Policy) -> tuple[Floats, Floats]:
    """The grid's cells, cut at a table's thresholds: each piece's report and its probability."""
    if distribution.discrete:
        return distribution.report_db, distribution.mass
    cuts = np.array([segment.from_db for segment in policy.segments], dtype=np.float64)
    grid = distribution.edges_db
    edges = np.array(sorted({*grid, *cuts.clip(grid[0], grid[-1])}))
    report = (edges[:-1] + edges[1:]) / 2
    return report, distribution.mass[distribution.cell(report)] * np.diff(edges) * CELLS_PER_DB


def _expected_per(
    table: ModeTable, distribution: SnrDistribution, report: Floats, mode: Modes, power_db: Floats
) -> Floats:
    """The PER of each action, given its report."""
    cell = distribution.cell(report)
    gain_db = power_db + (report - distribution.report_db[cell])
    if distribution.given_report is None:
        return error_rates(table, mode, distribution.actual_db[cell] + gain_db)
    curves, which = _curves(table, distribution, mode, gain_db)
    return (distribution.given_report @ curves.T)[cell, which]


def _curves(
    table: ModeTable, distribution: SnrDistribution, mode: Modes, gain_db: Floats
) -> tuple[Floats, Indices]:
    """The PER in every actual cell for each distinct action, and each action's row."""
    # A complex number sorts as the pair that it holds.
    distinct, which = np.unique(mode + 1j * np.where(mode > 0, gain_db, 0), return_inverse=True)
    snr_db = distribution.actual_db + distinct.imag[:, None]
    return error_rates(table, distinct.real.astype(np.int8), snr_db), which


def _relay_cost(plan: Plan, source: Controller) -> tuple[RelayCost, float, Floats]:
    """The cost, the standard error of its loss, and each mode's success rate without waiting."""
    scenario, table = plan.scenario, plan.scenario.modes
    relay = Controller(plan, "relay")
    sd, rd, _ = links(scenario)
    # The paper's schemes take exact sample paths, because their figures must never change.
    rough = plan.scheme not in PAPERS_SCHEMES
    report, actual = sample_path(scenario, sd, 2, _PATH_SEED, rough)
    mode, power_db = source.decide_many(report)
    per = error_rates(table, mode, actual + power_db)
    packets = np.array(table.frame_packets())[mode]
    arrivals = relay_wait.arrival_rate(per, packets, scenario.max_wait)

    def sent(report: Floats) -> tuple[Modes, Floats, NDArray[np.bool_]]:
        """The relay's action, which is the deadline's where its table is silent."""
        mode, power_db = relay.decide_many(report)
        silent = mode == 0
        mode[silent], power_db[silent] = table.most_robust(), scenario.max_power_db
        return mode, power_db, silent

    def cost(share: Floats, per: Floats, mode: Modes, power_db: Floats) -> Floats:
        airtime = share / np.array([curve.rate for curve in table.modes])[mode - 1]
        return np.array([share @ per, airtime.sum(), airtime @ 10 ** (power_db / 10)])

    distribution = joint_distribution(scenario, rd)
    path = relay_wait.relay_path(scenario, rd, _PATH_SEED, rough)
    report, mass = _pieces(distribution, plan.relay)
    mode, power_db, silent = sent(report)
    per = _expected_per(table, distribution, report, mode, power_db)
    silence = min(float(mass @ silent), 1)
    # Work in blocks, because allocating memory for a whole path is slow.
    blocks = path[0].reshape(-1, BLOCK_SLOTS) if path else ()
    active = path and np.concatenate([relay.decide_many(block)[0] > 0 for block in blocks])
    split = relay_wait.departures(scenario, silence, arrivals, active)
    success = np.bincount(mode, mass * (1 - per) * ~silent, len(table.modes) + 1)
    share = mass * np.where(silent, split.forced / max(silence, 1e-300), split.active_scale)
    total, error = cost(share, per, mode, power_db), 0.0
    total[0] += split.dropped
    if path:
        mode, power_db, _ = sent(path[0][split.slots])
        per = error_rates(table, mode, path[1][split.slots] + power_db)
        total += cost(split.load, per, mode, power_db)
        residual = split.load * (per - split.load @ per / max(silence, 1e-300))
        parts = np.bincount(split.slots * _PATH_PARTS // path[0].size, residual, _PATH_PARTS)
        error = float(np.sqrt(_PATH_PARTS * parts.var(ddof=1)))
    return RelayCost(*total.tolist()), error, success.astype(np.float64)
