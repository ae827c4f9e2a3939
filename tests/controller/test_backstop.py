"""Radios that break the filter's model. bench/flawed_links.py scores many more."""

import math
import random

import numpy as np
import pytest
from helpers import plan_for
from judge import measured
from judge.links import Link, broken_link, random_link
from judge.play import World, goodput, play
from judge.scores import (
    closed_controller,
    geometric_mean,
    keeps_target_or_says_so,
    ordinary_plan,
    ours,
    over_best_rival,
    unplanned,
)
from plain_link import PACKETS

import carq_rt

HIPERLAN2 = carq_rt.load_modes("hiperlan2")


def on_link_plan():
    return closed_controller(plan_for("optimal", "link"))


def steady_goodput(source, snr_db, delivery, table=HIPERLAN2, slots=20_000):
    """In the second half of a run of lone packets, which get through with `delivery(mode, dB)`."""
    rng, bits = random.Random(1), []
    for _ in range(slots):
        number, power_db = source.decide(snr_db)
        mode = table.modes[number - 1]
        heard = number > 0 and rng.random() < delivery(mode, snr_db + power_db)
        if number:
            source.feedback(1, int(not heard))
        bits.append(mode.rate * heard)
    return np.mean(bits[slots // 2 :])


def best_at_budget(snr_db):
    return max(mode.rate * (1 - mode.error_rate(snr_db)) for mode in HIPERLAN2.modes)


@pytest.mark.parametrize("cycle", [2, 4, 8, 16, 32])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_periodic_jammer_takes_its_slots_and_no_more(cycle, seed):
    link = Link(mean_db=8, seed=seed, cycle=(cycle, jammed := max(cycle // 4, 1)))
    assert goodput(play(link, on_link_plan())) > 0.85 * (1 - jammed / cycle) * best_at_budget(8)


def test_a_receiver_that_overloads_gets_less_power():
    source = on_link_plan()
    assert steady_goodput(source, 45.0, lambda mode, snr_db: snr_db <= 35) > 0.95 * 4.5


@pytest.mark.parametrize("seed", range(100, 106))
def test_an_arm_that_once_was_good_does_not_hide_those_that_work_now(seed):
    """The receiver begins to overload late in the warm-up, and then hears no probe."""
    overload = {"broken_from": 0.25, "overloads_from_db": -8, "overload_slope": 6}
    world = World(Link(mean_db=14, seed=seed, noise_db=0.5, one_packet=True, **overload))
    assert goodput(world.play(ours(world.link))) > 0.7 * world.best_fixed_goodput([-8])


def test_where_slow_frames_meet_more_bursts_the_top_mode_is_sent():
    source = on_link_plan()
    delivered = steady_goodput(source, 25.0, lambda mode, snr_db: math.exp(-3 / mode.rate))
    assert delivered > 0.9 * 4.5 * math.exp(-3 / 4.5)


def test_a_floor_under_each_packet_costs_no_more_than_in_open_loop():
    class OpenLoop:
        decide = carq_rt.Controller(plan_for("optimal", "link"), "source").decide

        def feedback(self, *counts, **told):
            pass

    link, source = Link(mean_db=20, doppler=0.02, noise_db=0.5, packet_floor=0.1), on_link_plan()
    assert goodput(play(link, source)) > 0.97 * goodput(play(link, OpenLoop()))
    assert source.explain().interference == pytest.approx(0.1, abs=0.03)


def test_a_weak_second_stream_is_left():
    table = carq_rt.load_modes("80211ac", streams=2)

    def delivery(mode, snr_db):
        return 1 - mode.error_rate(snr_db - 12 * (mode.group == 2))

    best = max(mode.rate * delivery(mode, 24) for mode in table.modes)
    assert steady_goodput(carq_rt.Controller.from_modes(table), 24.0, delivery, table) > 0.9 * best


@pytest.mark.parametrize("timeouts", [False, True])
def test_when_the_return_path_dies_it_sends_its_most_robust_mode_and_says_why(timeouts):
    source = unplanned("hiperlan2", min_power_db=-10, max_power_db=5)
    for _ in range(2000):
        source.feedback(PACKETS[source.decide(30.0)[0]], 0)
    decisions = []
    for _ in range(2000):
        decisions.append(source.decide(math.nan))
        if timeouts:
            source.feedback(1, 1)
    # Timeouts may also mean that the most robust mode is broken, so others are still tried.
    assert decisions[200:].count((1, 0.0)) >= (0.8 if timeouts else 1) * 1800
    assert "return path" in source.explain().cause
    for _ in range(100):
        source.feedback(PACKETS[mode := source.decide(30.0)[0]], 0)
    assert (mode, source.explain().cause) == (6, None)


def test_reports_alone_keep_a_host_whose_acks_have_stopped_going():
    source = on_link_plan()
    assert {source.decide(30.0)[0] for _ in range(2000)} == {6}
    assert source.explain().cause is None


@pytest.mark.parametrize("snr_db", [9.5, 10, 10.5, 11, 12.5])
def test_shallow_fades_are_not_taken_for_collisions_at_the_cost_of_the_target(snr_db):
    keys = {"max_transmissions": 1, "plr": 0.05, "min_power_db": 0, "max_power_db": 0}
    plan = plan_for("optimal", "bench", snr_db=snr_db, **keys)
    truth = plan.scenario.replace(fading=carq_rt.LogNormal(sigma_db=1), doppler=0.4)
    result = carq_rt.simulate(plan, scenario=truth, slots=100_000)
    assert result.plr < 1.15 * 0.05
    assert result.goodput > 0.95 * best_at_budget(snr_db - 3)


def test_an_ack_that_comes_twice_changes_no_decision():
    link = {"doppler": 0.01, "noise_db": 0.5, "frame_loss": 0.1, "ack_delay": 3}
    once, twice = (play(Link(**link, acks_twice=n), on_link_plan(), 5000) for n in (0, 1))
    assert once.modes.tolist() == twice.modes.tolist()
    assert once.energy.tolist() == twice.energy.tolist()


def test_a_host_that_reports_packet_by_packet_is_still_heard():
    source = on_link_plan()
    for _ in range(3000):
        for packet in range(PACKETS[source.decide(30.0)[0]]):
            source.feedback(1, packet == 5)
    assert source.explain().per == pytest.approx(1 / 18, rel=0.15)


@pytest.mark.parametrize(
    ("delivery", "suggestion"),
    [
        (lambda mode, snr_db: 0.15 * (snr_db < 18), "less power"),
        (lambda mode, snr_db: 0.1 * (mode.rate > 4), "slower modes do not stop"),
    ],
)
def test_explain_says_when_the_backstop_leads_and_what_that_suggests(delivery, suggestion):
    source = on_link_plan()
    steady_goodput(source, 25.0, lambda mode, snr_db: 1 - mode.error_rate(snr_db), slots=2000)
    assert source.explain().backstop is None
    said = [
        (steady_goodput(source, 25.0, delivery, slots=1000), source.explain()) for _ in range(30)
    ]
    assert any(suggestion in (status.backstop or "") for _, status in said)


def test_a_relay_has_a_backstop_too():
    relay = carq_rt.Controller(plan_for("optimal", "field"), "relay")
    relay.feedback(0, 0)
    delivered = steady_goodput(relay, 25.0, lambda mode, snr_db: math.exp(-6 / mode.rate))
    duty_cycle = relay.plan.relay.learning.duty_cycle
    assert delivered > 0.8 * duty_cycle * 4.5 * math.exp(-6 / 4.5)


@pytest.mark.parametrize("planned", [True, False])
def test_broken_links_get_about_their_best_rivals_goodput(planned):
    links = map(broken_link, range(9000, 9020))
    ratios, powers = np.array([over_best_rival(link, planned) for link in links]).T
    assert geometric_mean(ratios) > 0.9
    assert ratios.min() > 0.5
    assert powers.max() <= 1.03


@pytest.mark.parametrize("goal", [{}, {"bler": 0.1}], ids=["loss", "BLER"])
def test_a_target_is_held_or_flagged(goal):
    kept = []
    for link in map(random_link, range(9000, 9070)):
        if not link.hides_losses:
            source = closed_controller(ordinary_plan(link.table, **goal))
            kept.append(keeps_target_or_says_so(source, play(link, source)))
    assert np.mean(kept) >= 0.95


@pytest.mark.skipif(not measured.FOLDER.is_dir(), reason="needs ../shared/outcomes")
@pytest.mark.parametrize("name", measured.SETS)
def test_on_real_radios_it_is_level_with_the_samplers(name):
    paths = measured.paths_of(name)
    found = [measured.throughputs(path, seeds=[0]) for path in paths[1 :: len(paths) // 7]]
    for rival in "Thompson, 3000 frames", "Minstrel":
        ratios = [each["ours"] / each[rival] for each in found]
        assert geometric_mean(ratios) > 0.97
        assert min(ratios) > 0.7
