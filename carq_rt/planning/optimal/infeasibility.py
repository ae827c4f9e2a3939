"""Saying why a loss target cannot be met, and what can."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from carq_rt.errors import InfeasibleError
from carq_rt.planning.optimal.program import Prices, Program
from carq_rt.scenario.scenario import Scenario, links

# Waiting for ever rarer peaks meets almost any target. A link that quiet is not a link.
MIN_ACTIVE_SHARE = 0.01


def explain(scenario: Scenario, is_feasible: Callable[[Scenario], bool]) -> NoReturn:
    """Raise the error for a scenario whose target is out of reach."""
    floor = _loss_floor(scenario)
    gains = sorted(
        ((_loss_floor(relaxed), cause) for cause, relaxed in _relaxations(scenario)),
        key=lambda pair: pair[0],
    )
    causes = [cause for loss, cause in gains if loss < floor / 2][:2]
    binds = " and ".join(causes) or "the mean SNR, or the error floor of the modes"
    lowest = None
    # The floor ignores the power budget, so plan for real at rising targets above it.
    for factor in (1.05, 1.15, 1.3, 1.6, 2, 3, 5, 10, 30, 100, 1e3, 1e4, 1e7):
        target = min(_rounded_up(max(floor, scenario.plr) * factor), 0.5)
        if floor < 0.5 and is_feasible(scenario.replace(plr=target)):
            lowest = target
        if lowest or target == 0.5:
            break
    reach = (
        f"The lowest loss rate within reach is {lowest:.1e}: ask for that, or ease what binds."
        if lowest
        else "No loss rate up to 0.5 is within reach: ease what binds."
    )
    raise InfeasibleError(
        f"no plan meets a loss target of {scenario.plr:g} while sending in at least "
        f"{MIN_ACTIVE_SHARE:.0%} of slots. What binds: {binds}. {reach}",
        lowest,
    )


def _rounded_up(value: float) -> float:
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.1e}")


def _relaxations(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    _, rd, sr = links(scenario)
    power_db = scenario.max_power_db
    yield (
        f"the highest power ({power_db:+g} dB)",
        scenario.replace(max_power_db=min(power_db + 6, 100)),
    )
    yield (
        f"the R-D link ({rd.mean_db:.3g} dB)",
        scenario.replace(rd_snr_db=min(rd.mean_db + 6, 100)),
    )
    if sr:
        yield f"the S-R link ({sr.mean_db:.3g} dB)", scenario.replace(sr_snr_db=math.inf)
    if delay := scenario.feedback_delay:
        yield f"the feedback delay of {delay}", scenario.replace(feedback_delay=0)
    if noise := scenario.estimation_noise_db:
        yield f"the estimation noise ({noise:g} dB)", scenario.replace(estimation_noise_db=0)
    if scenario.relay_outage == "drop":
        yield "the relay dropping in outage", scenario.replace(relay_outage="wait")
    else:
        longer = scenario.replace(max_wait=min(8 * scenario.max_wait + 32, 1000))
        yield f"the relay's deadline (max_wait {scenario.max_wait})", longer


def _loss_floor(scenario: Scenario) -> float:
    """The loss rate of a source that sends only in its safest slots, with power free."""
    program = Program(scenario)
    program.set_arrival_rate(0.0)
    safety_first = Prices(power=0, loss=1e12, airtime=0)
    relay_loss = min(
        program.relay_cost(gate, program.relay_actions(safety_first, gate.per)).loss
        for gate in program.gates
    )
    loss = (program.source.per * (1 - (1 - program.unheard) * (1 - relay_loss))).min(axis=1)
    loss[0] = 1
    order = np.argsort(loss)
    mass = program.source.mass[order]
    used = np.diff(np.minimum(mass.cumsum(), MIN_ACTIVE_SHARE), prepend=0)
    return max(float(used @ loss[order] / MIN_ACTIVE_SHARE), 1e-300)
