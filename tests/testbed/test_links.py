"""Links with no relay, several relays, several tries, traffic and deadlines, without sockets."""

import random
from functools import partial

import pytest
from testbed.in_memory import LINKS, Link, cases, check_accounts, counts_of, link_plan

import carq_rt
from carq_rt.testbed.radio.faults import CONTROL_FAULTS, Faults, FaultyPath
from carq_rt.testbed.wire._native import decode
from carq_rt.testbed.wire.messages import SOURCE, Frame


@pytest.mark.parametrize("open_loop", [False, True])
@pytest.mark.parametrize("name", cases(*LINKS))
def test_lockstep_gives_the_counts_delays_and_learning_of_a_simulation(name, open_loop):
    plan = link_plan(name)
    truth = plan.scenario.replace(phy_loss_db=1.5)
    link = Link(plan, truth=truth, open_loop=open_loop).run(1000)
    result = carq_rt.simulate(plan, scenario=truth, slots=1000, seed=1, open_loop=open_loop)
    assert check_accounts(link) == counts_of(result)
    assert link.stations["destination"].counters()["delay_slots"] == result.delay_slots
    if not open_loop:
        assert link.stations["source"].counters()["controller"] == result.learned
    for part in (link.radio.hub, *link.stations.values()):
        assert not any(part.drops.counts.values())
    air = link.radio.emulator
    assert air.energy / (1000 + air.relay_airtime) == pytest.approx(result.mean_power)


@pytest.mark.parametrize("name", cases("light load and a deadline", "three relays with a deadline"))
def test_the_accounts_hold_wherever_a_run_ends(name):
    plan = link_plan(name)
    truth = plan.scenario.replace(phy_loss_db=3)
    for slots in range(100, 112):
        result = carq_rt.simulate(plan, scenario=truth, slots=slots, seed=1)
        assert check_accounts(Link(plan, truth=truth).run(slots)) == counts_of(result)
    assert result.lost


def test_packets_that_expire_after_the_last_frame_to_arrive_are_lost():
    link = Link(link_plan("light load and a deadline"))
    cut_off = FaultyPath(Faults(control_loss=1), "")
    link.events[100] = partial(link.radio._from_node.update, {SOURCE: cut_off})
    check_accounts(link.run(130))
    assert link.stations["source"].abandoned > 10


@pytest.mark.parametrize("name", cases(*LINKS))
def test_accounts_hold_under_any_mix_of_faults_and_restarts(name):
    rng, plan = random.Random(name), link_plan(name)
    faults = Faults(**{name: rng.uniform(0, 0.15) for name in CONTROL_FAULTS})
    link = Link(plan, faults=faults, truth=plan.scenario.replace(phy_loss_db=2))
    for slot in range(50, 800, 50):
        link.events[slot] = partial(link.start, rng.choice(link.roles))
    check_accounts(link.run(800))


@pytest.mark.parametrize("name", cases("link", "three relays"))
def test_control_faults_cost_slots_and_next_to_no_packets(name):
    plan = link_plan(name)
    clean = carq_rt.simulate(plan, slots=2000, seed=1)
    faults = Faults(**dict.fromkeys(CONTROL_FAULTS, 0.0125))
    offered, delivered, lost, _ = check_accounts(Link(plan, faults=faults).run(2000))
    assert delivered >= 0.8 * clean.delivered
    assert lost / offered < 5 * plan.scenario.plr


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["relay", "relay1", "relay2"])
def test_the_other_relays_take_over_from_one_that_dies_until_it_returns(victim):
    link, forwarded = Link(link_plan("three relays")), []
    node = link.stations[victim].node

    def note_repeats(role, data):
        if role == "destination":
            frames = (message for message in decode(data) if type(message) is Frame)
            forwarded.extend((f.slot, f.node) for f in frames if f.node and f.repeats)

    link.tap = note_repeats
    link.events[300] = partial(link.stations.pop, victim)
    link.events[800] = partial(link.start, victim)
    offered, delivered, lost, _ = check_accounts(link.run(1500))
    assert len({sender for slot, sender in forwarded if 300 <= slot < 799} - {node}) == 2
    assert any(slot > 800 and sender == node for slot, sender in forwarded)
    assert delivered == len(link.deliveries)
    assert lost < 0.02 * offered


@pytest.mark.parametrize("name", cases("field", "link", "a relay with four tries", "edge"))
def test_only_a_choice_of_who_repeats_needs_wire_version_2(name):
    link, versions = Link(link_plan(name)), set()

    def note_versions(role, data):
        while data:
            versions.add(data[1])
            data = data[int.from_bytes(data[4:8], "little") :]

    link.tap = note_versions
    link.run(200)
    assert max(versions) == (2 if name == "edge" else 1)
