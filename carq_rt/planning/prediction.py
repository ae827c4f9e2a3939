"""What a pair of tables does, whatever scheme made them, where a formula can tell.

The tables are read through the compiled kernel, so the prediction is for the plan as shipped.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._controller import Controller
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan, Prediction, protocol_of
from carq_rt.planning import relay_wait
from carq_rt.planning.link_law import Floats, Indices, LinkLaw, link_law, marginal_law, row_parts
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
    sd, rd, sr = links(scenario)
    controller = Controller(plan, "source")
    source = _pieces(link_law(scenario, sd), controller)
    per = source.error_rate(table, source.mode, source.power_db)
    rates = np.array([0, *(mode.rate for mode in table.modes)])
    offered = source.mass * frame_rates(table)[source.mode]
    eta = source.mass @ (rates[source.mode] * (1 - per))
    handed, cost, loss_error = np.zeros_like(per), RelayCost(0, 0, 0), 0.0
    if protocol_of(plan).relays:
        handed = per.copy()
        if sr is not None:
            law = marginal_law(scenario, sr)
            curves, which = _curves(table, law, source.mode, source.power_db)
            handed *= 1 - (curves @ law.actual_mass)[which]
        report, actual = sample_path(scenario, sd, 2, _PATH_SEED, _is_rough(plan))
        mode, power_db = controller.decide_many(report)
        arrivals = relay_wait.arrival_rate(
            error_rates(table, mode, actual + power_db),
            np.array(table.frame_packets(), dtype=np.float64)[mode],
            scenario.max_wait,
        )
        relay = _pieces(link_law(scenario, rd), Controller(plan, "relay"))
        cost, loss_error, success = _relay_cost(plan, relay, arrivals)
        both = np.outer(rates, rates) / np.add.outer(rates, rates).clip(1e-300)
        eta += (source.mass * handed) @ (both @ success)[source.mode]
    load, sent = float(offered @ handed), max(float(offered.sum()), 1e-300)
    lost = float(offered @ (per - handed)) + load * cost.loss
    airtime = 1 + load * cost.airtime
    energy = float(source.mass @ 10 ** (source.power_db / 10)) + load * cost.energy
    prediction = Prediction(
        goodput=max(offered.sum() - lost, 0) / airtime,
        spectral_efficiency=eta,
        plr=min(max(lost / sent, 0), 1),
        mean_power=round(energy / airtime, 9),
    )
    return Forecast(prediction, load * loss_error / sent, float(source.mass[source.mode > 0].sum()))


def _is_rough(plan: Plan) -> bool:
    """The paper's schemes take exact sample paths, as their figures must never move."""
    return plan.scheme not in PAPERS_SCHEMES


@dataclass(frozen=True)
class _Pieces:
    """A law's cells, cut at a table's thresholds, with the table's decision for each piece."""

    law: LinkLaw
    cell: Indices
    mass: Floats
    off_centre_db: Floats
    mode: Modes
    power_db: Floats

    def error_rate(self, modes: ModeTable, mode: Modes, power_db: Floats) -> Floats:
        """The expected PER of each piece under an action, given its report."""
        gain_db = power_db + self.off_centre_db
        if self.law.given_report is None:
            return error_rates(modes, mode, self.law.actual_db[self.cell] + gain_db)
        curves, which = _curves(modes, self.law, mode, gain_db)
        return np.concatenate(
            [
                np.einsum("ij,ij->i", self.law.given_report[self.cell[part]], curves[which[part]])
                for part in row_parts(which.size)
            ]
        )


def _pieces(law: LinkLaw, controller: Controller) -> _Pieces:
    cell, report, mass = np.arange(law.mass.size), law.report_db, law.mass
    if not law.discrete:
        policy = getattr(controller.plan, controller.role)
        cuts = np.array([segment.from_db for segment in policy.segments], dtype=np.float64)
        edges = np.array(sorted({*law.edges_db, *cuts.clip(law.edges_db[0], law.edges_db[-1])}))
        report = (edges[:-1] + edges[1:]) / 2
        cell = law.cell(report)
        mass = law.mass[cell] * np.diff(edges) / np.diff(law.edges_db)[cell]
    return _Pieces(law, cell, mass, report - law.report_db[cell], *controller.decide_many(report))


def _curves(modes: ModeTable, law: LinkLaw, mode: Modes, gain_db: Floats) -> tuple[Floats, Indices]:
    """The PER in every actual cell for each distinct action, and each action's row."""
    actions = list(zip(mode.tolist(), np.where(mode > 0, gain_db, 0).tolist(), strict=True))
    rows = {action: row for row, action in enumerate(dict.fromkeys(actions))}
    distinct = np.array(list(rows))
    curves = error_rates(modes, distinct[:, 0].astype(np.int8), law.actual_db + distinct[:, 1:])
    return curves, np.array([rows[action] for action in actions])


def _relay_cost(plan: Plan, relay: _Pieces, arrivals: float) -> tuple[RelayCost, float, Floats]:
    """The cost, the standard error of its loss, and each mode's chance of success at once."""
    scenario, table = plan.scenario, plan.scenario.modes
    controller = Controller(plan, "relay")
    silent = relay.mode == 0
    silence = min(float(relay.mass[silent].sum()), 1.0)
    path = relay_wait.relay_path(scenario, links(scenario)[1], _PATH_SEED, _is_rough(plan))
    willing = None
    if path:
        blocks = path[0].reshape(-1, BLOCK_SLOTS)
        willing = np.concatenate([controller.decide_many(block)[0] > 0 for block in blocks])
    split = relay_wait.departures(scenario, silence, arrivals, willing)

    mode = np.where(silent, table.most_robust(), relay.mode).astype(np.int8)
    power_db = np.where(silent, scenario.max_power_db, relay.power_db)
    per = relay.error_rate(table, mode, power_db)
    share = relay.mass * np.where(silent, split.forced / max(silence, 1e-300), split.willing_scale)
    success = np.bincount(relay.mode, relay.mass * (1 - per) * ~silent, len(table.modes) + 1)
    error = 0.0
    if path:
        slots, late_share = split.slots, split.load
        path_mode, path_power_db = controller.decide_many(path[0][slots])
        forced = path_mode == 0
        late_mode = np.where(forced, table.most_robust(), path_mode).astype(np.int8)
        late_power_db = np.where(forced, scenario.max_power_db, path_power_db)
        late_per = error_rates(table, late_mode, path[1][slots] + late_power_db)
        residual = late_share * (late_per - late_share @ late_per / max(silence, 1e-300))
        parts = np.bincount(slots * _PATH_PARTS // path[0].size, residual, _PATH_PARTS)
        error = float(np.sqrt(_PATH_PARTS * parts.var(ddof=1)))
        share, per = np.concatenate([share, late_share]), np.concatenate([per, late_per])
        mode, power_db = (
            np.concatenate([mode, late_mode]),
            np.concatenate([power_db, late_power_db]),
        )
    airtime = share / np.array([curve.rate for curve in table.modes])[mode - 1]
    cost = RelayCost(
        float(share @ per) + split.dropped, airtime.sum(), airtime @ 10 ** (power_db / 10)
    )
    return cost, error, success.astype(np.float64)
