"""Chase combining against closed forms, and what the planner and the learner make of it."""

import math

import numpy as np
import pytest
from helpers import handmade, plan_for, within_sampling_error

import carq_rt
from carq_rt.emulator._air import Air

HIPERLAN2 = carq_rt.load_modes("hiperlan2")
STILL = {"fading": carq_rt.NoFading(), "combining": "chase"}


def per(mode, snr):
    """Equation (1), with `snr` linear."""
    curve = HIPERLAN2.modes[mode - 1]
    return min(curve.a * math.exp(-curve.g * snr), 1)


def decibels(snr):
    return 10 * math.log10(snr)


@pytest.mark.parametrize(("snr", "tries"), [(0.7, 2), (0.45, 3), (0.36, 4)])
def test_the_nth_copy_fails_as_one_with_n_times_the_snr(snr, tries):
    link = {"snr_db": decibels(snr), "relays": 0, "max_transmissions": tries}
    plan = handmade([(-99, 2, 0)], retransmitter="source", **link, **STILL)
    result = carq_rt.simulate(plan, slots=50_000, seed=1)
    unheard = np.cumprod([1, *(per(2, copies * snr) for copies in range(1, tries + 1))])
    assert 0.1 < unheard[-1] < 0.9
    assert within_sampling_error(result, "plr", unheard[-1])
    assert within_sampling_error(result, "goodput", (1 - unheard[-1]) / unheard[:-1].sum())


@pytest.mark.parametrize("relay_mode", [3, 2])
def test_a_relays_copy_adds_to_the_sources_by_the_share_of_what_its_mode_needs(relay_mode):
    direct, relayed = 2.6, 0.5
    link = {"snr_db": decibels(direct), "rd_snr_db": decibels(relayed)}
    plan = handmade([(-99, 3, 0)], [(-99, relay_mode, 0)], **link, **STILL)
    result = carq_rt.simulate(plan, slots=50_000, seed=1)
    needs = {n: math.log(2 * m.a) / m.g for n, m in enumerate(HIPERLAN2.modes, start=1)}
    total = relayed + direct * needs[relay_mode] / needs[3]
    assert within_sampling_error(result, "plr", per(3, direct) * per(relay_mode, total))


def test_a_copy_lost_to_interference_adds_nothing_and_is_never_decoded():
    air, count = Air(HIPERLAN2, 0, combines=True), 1000
    failed = air.failures("sd", 0, 2, 2.0, count)
    assert len(failed) == pytest.approx(count * per(2, 10**0.2), rel=0.15)
    assert len(air.failures("sd", 1, 2, -math.inf, len(failed), repeats=failed)) == len(failed)
    assert len(air.failures("sr", 2, 2, -2.0, len(failed), repeats=failed)) == len(failed)
    assert len(air.failures("sd", 2, 2, -2.0, len(failed), repeats=failed)) < 0.1 * len(failed)


def test_the_papers_schemes_refuse_it():
    with pytest.raises(carq_rt.InfeasibleError, match="combining = chase"):
        carq_rt.make_plan(carq_rt.Scenario(combining="chase"), "paper")


@pytest.mark.slow
def test_it_gains_on_a_quick_link_by_bolder_first_tries_and_does_not_mislead_the_learner():
    plain, chase = (
        carq_rt.simulate(plan_for("optimal", "link", doppler=0.1, **keys), slots=300_000, seed=5)
        for keys in ({}, {"combining": "chase"})
    )
    assert chase.goodput > 1.03 * plain.goodput
    assert chase.bler > 1.2 * plain.bler
    assert chase.plr < 1e-3
    assert chase.mean_power < 1.01
    # Learning from the repeats too reads the receiver as 1.1 dB better than it is. The estimate
    # wanders by 0.16 dB, so its bias shows in the mean of several runs.
    plan = plan_for("optimal", "link", doppler=0.1, combining="chase")
    runs = [carq_rt.simulate(plan, slots=300_000, seed=seed) for seed in range(8)]
    assert abs(sum(run.learned["receiver_loss_db"] for run in runs) / len(runs)) < 0.3
