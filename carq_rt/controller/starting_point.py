"""Where a plan starts its learners, in plain Python so that deciding needs no NumPy."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

from carq_rt.plan.learning import ForecastError, Learning, LinkModel, RelayCosts
from carq_rt.plan.plan import Plan, policy_of
from carq_rt.plan.policy import Steering, Table
from carq_rt.scenario.scenario import Link, Scenario, links

# The mean and the standard deviation of a Rayleigh SNR in dB, about its linear mean.
_RAYLEIGH_BIAS_DB, _RAYLEIGH_SPREAD_DB = -2.51, 5.57


def starting_point(plan: Plan, role: str, index: int) -> Learning | None:
    """Where the node's learner starts, or None if its plan has none."""
    policy = policy_of(plan, role, index)
    # A gain other than the offset's marks an `optimal` plan of version 1.
    loops = filter(None, (policy.steering, plan.source.steering))
    if policy.steering and any(s.loss_gain or s.power_gain or s.gate_gain_db for s in loops):
        return _from_version_1(plan, role, policy.steering)
    return policy.learning


def _from_version_1(plan: Plan, role: str, steering: Steering) -> Learning:
    """Such a plan stores no prices, so they are read off its tables. Learning refines them."""
    scenario, goodput = plan.scenario, plan.predicted.goodput
    sd, rd, sr = links(scenario)
    rates = [0.0, *(mode.rate for mode in scenario.modes.modes)]
    # Most relayed packets go out just above the relay's silence threshold.
    relayed = [s for s in plan.relay.segments if s.mode][:8]
    airtime = sum(1 / rates[s.mode] for s in relayed) / max(len(relayed), 1)
    relay_loss = max(sum(s.per or 0 for s in relayed) / max(len(relayed), 1), 1e-7)
    # At its best margin a relay's losses cost about this share of its bits: less where the reports
    # are exact, as a little more power then removes them.
    loss_cost = 0.17 if scenario.feedback_delay or scenario.estimation_noise_db else 0.03
    unreported = (ForecastError(0, _RAYLEIGH_BIAS_DB, _RAYLEIGH_SPREAD_DB),)
    model = partial(LinkModel, receiver_loss_db=scenario.phy_loss_db)
    link = sd if role == "source" else rd
    noise = scenario.estimation_noise_db**2
    return Learning(
        power_price=_power_price(plan.source.segments, rates),
        loss_price=loss_cost / relay_loss,
        airtime_price=goodput,
        link=model(
            mean_db=link.mean_db,
            forecast_errors=tuple(_forecast_errors(scenario, link)),
            extra_variance=-noise if scenario.feedback_delay else noise,
        ),
        sr_link=sr and model(mean_db=sr.mean_db, forecast_errors=unreported),
        relay_costs=RelayCosts(relay_loss, airtime, airtime),
        duty_cycle=steering.willing_share if steering.gate_gain_db else 1.0,
    )


def _power_price(segments: Table, rates: Sequence[float]) -> float:
    """Where the mode steps up, both actions are equally good, which gives the price."""
    steps = [
        (rates[high.mode] - rates[low.mode])
        / (10 ** (high.power_db / 10) - 10 ** (low.power_db / 10))
        for low, high in pairwise(segments)
        if low.power_db is not None
        and high.power_db is not None
        and rates[high.mode] > rates[low.mode]
        and high.power_db > low.power_db
    ]
    return min(min(steps), 100) if steps else 0.1


def _forecast_errors(scenario: Scenario, link: Link) -> Iterator[ForecastError]:
    """As under Rayleigh fading, whose amplitude changes equally fast at every level."""
    # The rms change of the amplitude over the delay, in dB of its rms value.
    moved_db = 8.69 * math.pi * (scenario.doppler or 0.5) * scenario.feedback_delay
    noise = 2 * scenario.estimation_noise_db**2 * bool(scenario.feedback_delay)
    for below_db in range(18, -13, -3):
        spread_db = min(moved_db * 10 ** (below_db / 20), _RAYLEIGH_SPREAD_DB)
        yield ForecastError(link.mean_db - below_db, 0, math.sqrt(spread_db**2 + noise))
