"""The steps that every scheme shares in turning tables into a plan."""

from msgspec.structs import replace

from carq_rt.plan.plan import Csi, Plan, Prediction, Retransmitter
from carq_rt.plan.policy import Policy, Segment
from carq_rt.planning.trial import evaluate
from carq_rt.scenario.fading import NoFading, Recorded
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario, links

_NOT_YET = Prediction(goodput=0, spectral_efficiency=0, plr=0, mean_power=0)


def draft(
    scheme: str,
    scenario: Scenario,
    source: Policy,
    *relays: Policy,
    retransmitter: Retransmitter = "relay",
    csi: Csi = "snr",
    target_per: float | None = None,
) -> Plan:
    """A plan that can run, but has no prediction yet."""
    backoff_db, spare_slots = _staleness(scenario)
    return Plan(
        scheme=scheme,
        predicted=_NOT_YET,
        target_per=target_per,
        retransmitter=retransmitter,
        csi=csi,
        stale_backoff_db=backoff_db,
        max_report_age=scenario.feedback_delay + spare_slots,
        scenario=scenario,
        source=source,
        relay=relays[0] if relays else Policy(()),
        other_relays=relays[1:],
    )


def with_prediction(plan: Plan) -> Plan:
    return replace(plan, predicted=evaluate(plan))


def _staleness(scenario: Scenario) -> tuple[float, int]:
    """The back-off for each slot of extra age, and the most extra slots of a usable report."""
    sd, rd, _ = links(scenario)
    if sd.fading == NoFading() and (rd.fading == NoFading() or not scenario.relays):
        return 0.0, 1000
    if scenario.doppler == 0 or isinstance(sd.fading, Recorded):
        return 2.0, 4
    # Near its mean, a Rayleigh SNR moves by 27 dB times the Doppler per slot (rms). Allow twice
    # that, until the Clarke correlation has halved.
    return round(55 * scenario.doppler, 4), max(int(0.24 / scenario.doppler), 1)


def staircase(scenario: Scenario, per: float) -> list[tuple[int, float]]:
    """Each mode that is ever the fastest to achieve `per`, with the SNR that it needs."""
    ranked = sorted(
        (mode.required_snr_db(per), -mode.rate, number)
        for number, mode in enumerate(scenario.modes.modes, start=1)
    )
    steps: list[tuple[int, float]] = []
    fastest = 0.0
    for snr_db, negative_rate, number in ranked:
        if -negative_rate > fastest and snr_db < 200:
            steps.append((number, snr_db))
            fastest = -negative_rate
    return steps


def constant_power_policy(scenario: Scenario, per: float) -> Policy:
    power_db = nominal_power_db(scenario)
    return Policy(tuple(Segment(db, mode, power_db) for mode, db in staircase(scenario, per)))
