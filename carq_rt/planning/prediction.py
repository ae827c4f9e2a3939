"""What a pair of tables does, whatever scheme made them, where a formula can tell.

The tables are read through the compiled kernel, so the prediction is for the plan as shipped.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._controller import Controller
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan, Prediction, protocol_of
from carq_rt.plan.policy import Policy
from carq_rt.planning import relay_wait
from carq_rt.planning.link_law import CELLS_PER_DB, Floats, Indices, LinkLaw, link_law, marginal_law
from carq_rt.planning.paper import PAPERS_SCHEMES
from carq_rt.planning.sample_paths import sample_path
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
    (sd, _, sr), source = links(scenario), Controller(plan, "source")
    law = link_law(scenario, sd)
    report, mass = _pieces(law, plan.source)
    mode, power_db = source.decide_many(report)
    per = _expected_per(table, law, report, mode, power_db)
    rates = np.array([0, *(curve.rate for curve in table.modes)])
    offered, eta = mass * frame_rates(table)[mode], mass @ (rates[mode] * (1 - per))
    handed, cost, loss_error = np.zeros_like(per), RelayCost(0, 0, 0), 0.0
    if protocol_of(plan).relays:
        handed = per.copy()
        if sr is not None:
            law = marginal_law(scenario, sr)
            curves, which = _curves(table, law, mode, power_db)
            handed *= 1 - (curves @ law.actual_mass)[which]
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


def _pieces(law: LinkLaw, policy: Policy) -> tuple[Floats, Floats]:
    """A law's cells, cut at a table's thresholds: each piece's report and its probability."""
    if law.discrete:
        return law.report_db, law.mass
    cuts = np.array([segment.from_db for segment in policy.segments], dtype=np.float64)
    edges = np.array(sorted({*law.edges_db, *cuts.clip(law.edges_db[0], law.edges_db[-1])}))
    report = (edges[:-1] + edges[1:]) / 2
    return report, law.mass[law.cell(report)] * np.diff(edges) * CELLS_PER_DB


def _expected_per(
    table: ModeTable, law: LinkLaw, report: Floats, mode: Modes, power_db: Floats
) -> Floats:
    """The PER of each action, given its report."""
    cell = law.cell(report)
    gain_db = power_db + (report - law.report_db[cell])
    if law.given_report is None:
        return error_rates(table, mode, law.actual_db[cell] + gain_db)
    curves, which = _curves(table, law, mode, gain_db)
    return (law.given_report @ curves.T)[cell, which]


def _curves(table: ModeTable, law: LinkLaw, mode: Modes, gain_db: Floats) -> tuple[Floats, Indices]:
    """The PER in every actual cell for each distinct action, and each action's row."""
    # A complex number sorts as the pair that it holds.
    distinct, which = np.unique(mode + 1j * np.where(mode > 0, gain_db, 0), return_inverse=True)
    snr_db = law.actual_db + distinct.imag[:, None]
    return error_rates(table, distinct.real.astype(np.int8), snr_db), which


def _relay_cost(plan: Plan, source: Controller) -> tuple[RelayCost, float, Floats]:
    """The cost, the standard error of its loss, and each mode's chance of success at once."""
    scenario, table, relay = plan.scenario, plan.scenario.modes, Controller(plan, "relay")
    # The paper's schemes take exact sample paths, as their figures must never move.
    (sd, rd, _), rough = links(scenario), plan.scheme not in PAPERS_SCHEMES
    report, actual = sample_path(scenario, sd, 2, _PATH_SEED, rough)
    mode, power_db = source.decide_many(report)
    per, packets = (
        error_rates(table, mode, actual + power_db),
        np.array(table.frame_packets())[mode],
    )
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

    law, path = link_law(scenario, rd), relay_wait.relay_path(scenario, rd, _PATH_SEED, rough)
    report, mass = _pieces(law, plan.relay)
    mode, power_db, silent = sent(report)
    per, silence = _expected_per(table, law, report, mode, power_db), min(float(mass @ silent), 1)
    # By blocks, as the answers for a whole path would take fresh memory, which is slow.
    blocks = path[0].reshape(-1, BLOCK_SLOTS) if path else ()
    willing = path and np.concatenate([relay.decide_many(block)[0] > 0 for block in blocks])
    split = relay_wait.departures(scenario, silence, arrivals, willing)
    success = np.bincount(mode, mass * (1 - per) * ~silent, len(table.modes) + 1)
    share = mass * np.where(silent, split.forced / max(silence, 1e-300), split.willing_scale)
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
