"""Saying why a loss target cannot be met, and what would help."""

import math
from collections.abc import Iterator
from typing import NoReturn

import numpy as np
from msgspec.structs import replace

from carq_rt.deferred import Floats
from carq_rt.errors import InfeasibleError
from carq_rt.planning.optimal.best_plan import best_plan
from carq_rt.planning.optimal.prices import Prices, repeat_loss
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.optimal.relay import best_relay
from carq_rt.planning.search import MIN_ACTIVE_SHARE
from carq_rt.scenario.scenario import RelayLinks, Scenario, links

# Real plans are tried at these multiples of the floor, which ignores the power budget.
_FACTORS = (1.15, 1.4, 2, 3, 10, 100, 1e7)


def refuse(scenario: Scenario, seen_plr: float | None = None) -> NoReturn:
    """Raise the error for a target out of reach. With no reports, a trial has given `seen_plr`."""
    if scenario.bler:
        raise InfeasibleError(_bler_refusal(scenario, scenario.bler))
    if seen_plr is None:
        why, lowest = _limiting_factors(scenario), _lowest_target(scenario)
    else:
        more = ", or more transmissions" * (scenario.max_transmissions < 16)
        why = f"on ACK/NACK alone. What would help: SNR reports{more}"
        lowest = _rounded_up(1.1 * seen_plr) if scenario.plr < seen_plr < 0.5 else None
    reach = "no loss rate up to 0.5 is within reach"
    if lowest:
        reach = f"the lowest target found to be within reach is {lowest:.1e}"
    message = f"no plan meets a loss target of {scenario.plr:g} {why}. As it is, {reach}."
    raise InfeasibleError(message, lowest)


def _bler_refusal(scenario: Scenario, target: float) -> str:
    if target == 1:
        return "no plan gets packets through on the power budget; check that the SNR is in dB"
    cause = "the link is too weak, or changes too much between a report and its use"
    if scenario.csi == "none":
        cause = "on ACK/NACK alone, scheme optimal cannot keep it, though olla may"
    if scenario.interference > target / 2:
        cause = f"interference alone fails {scenario.interference:.0%} of first transmissions"
    return (
        f"no plan meets a BLER target of {target:g}: {cause}. Raise `bler`, or set a loss "
        "target with `plr`, which repeats can meet"
    )


def _limiting_factors(scenario: Scenario) -> str:
    floor = _loss_floor(scenario)
    gains = sorted((_loss_floor(eased), why, how) for why, how, eased in _relaxations(scenario))
    helps = [(cause, remedy) for loss, cause, remedy in gains if loss < floor / 2][:2]
    if scenario.max_delay and floor < scenario.plr:
        helps = [(f"the deadline (max_delay {scenario.max_delay})", "a longer one, or less load")]
    if not helps:
        helps = [("the mean SNR, or the error floor of the modes", "a stronger link")]
    causes, remedies = zip(*helps, strict=True)
    return (
        f"while sending in at least {MIN_ACTIVE_SHARE:.0%} of slots. "
        f"What limits it: {' and '.join(causes)}. What would help: {', or '.join(remedies)}"
    )


def _lowest_target(scenario: Scenario) -> float | None:
    floor = max(_loss_floor(scenario, quick=False), scenario.plr)
    targets = sorted({_rounded_up(floor * factor) for factor in _FACTORS if floor < 0.5})
    return next((plr for plr in targets if best_plan(scenario.replace(plr=plr))), None)


def _rounded_up(value: float) -> float:
    """To two digits, and at most the highest loss target."""
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return min(float(f"{math.ceil(value / unit) * unit:.1e}"), 0.5)


def _relaxations(scenario: Scenario) -> Iterator[tuple[str, str, Scenario]]:
    """For each limit: its description, the remedy, and the scenario with that limit relaxed."""
    _, rd, sr = links(scenario, best_relay(scenario) if scenario.relays else 0)
    ease = scenario.replace
    tries = scenario.max_transmissions
    power_db = scenario.max_power_db
    if tries < 16:
        more = ease(max_transmissions=min(2 * tries + 2, 16))
        yield f"the limit of {tries} transmission(s)", "more transmissions", more
    louder = ease(max_power_db=min(power_db + 6, 100))
    yield f"the highest power ({power_db:+g} dB)", "more power", louder
    if delay := scenario.feedback_delay:
        yield f"the feedback delay of {delay}", "quicker reports", ease(feedback_delay=0)
    if noise := scenario.estimation_noise_db:
        yield f"the estimation noise ({noise:g} dB)", "better reports", ease(estimation_noise_db=0)
    if share := scenario.interference:
        yield f"interference ({share:.0%} of slots)", "a cleaner channel", ease(interference=0)
    if not scenario.silence:
        yield "having to send in every slot", "allowing silence", ease(silence=True)
    if not scenario.relays:
        return
    nearer = ease(rd_snr_db=min(rd.mean_db + 6, 100), relay_links=_without(scenario, "rd"))
    yield f"the R-D link ({rd.mean_db:.3g} dB)", "a relay nearer the destination", nearer
    if sr and not scenario.source_repeats:
        remedy = "source_repeats, or a relay nearer the source"
        perfect = ease(sr_snr_db=math.inf, sr_reports=False, relay_links=_without(scenario, "sr"))
        yield f"the S-R link ({sr.mean_db:.3g} dB)", remedy, perfect
    if scenario.relay_outage == "drop":
        yield "the relay dropping in outage", "letting it wait", ease(relay_outage="wait")
    else:
        longer = ease(max_wait=min(8 * scenario.max_wait + 32, 1000))
        yield f"the relay's deadline (max_wait {scenario.max_wait})", "a longer max_wait", longer


def _without(scenario: Scenario, hop: str) -> tuple[RelayLinks, ...]:
    """Each relay's own links without one hop, which then follows the scenario's keys."""
    own = (*scenario.relay_links, *[RelayLinks()] * scenario.relays)[: scenario.relays]
    return tuple(replace(links, **{f"{hop}_snr_db": None, f"{hop}_fading": None}) for links in own)


def _loss_floor(scenario: Scenario, quick: bool = True) -> float:
    """The loss rate of a source that sends only in its safest slots, with no power budget."""
    program = Program(scenario, quick)
    safety_first = Prices(power=0, loss=1e12, airtime=0)
    relay, relay_loss, unheard_loss = program.relay, 1.0, 1.0
    if relay:
        relay_loss = relay.best(safety_first, None)[1].loss
    floors = []
    for via_relay, bins in enumerate(program.bins):
        missed = 1 if via_relay else 1 - (1 - scenario.interference) * (1 - bins.per)
        heard = (1 - program.sr_interfered) * (1 - bins.per) if via_relay else program.heard
        if program.tries > 1:
            unheard_loss = repeat_loss(
                _safest(bins.per, bins.mass, scenario), program.tries, scenario
            )
        loss = missed * (heard * relay_loss + (1 - heard) * unheard_loss)
        if scenario.silence and not program.sends_for_relay_alone:
            loss[bins.hopeless] = 1
        floors.append(_safest(loss, bins.mass, scenario))
    return max(min(floors), 1e-300)


def _safest(loss: Floats, mass: Floats, scenario: Scenario) -> float:
    """The mean of each bin's least `loss`, over the fewest slots that the source may send in."""
    loss = loss.min(axis=1)
    share = MIN_ACTIVE_SHARE if scenario.silence else 1.0
    order = np.argsort(loss)
    used = np.diff(np.minimum(mass[order].cumsum(), share), prepend=0)
    return float(used @ loss[order] / share)
