"""Radio and nodes without sockets. The reference is the slot loop, which uses no messages."""

import random
import zlib
from functools import partial
from itertools import islice, product

import pytest
from helpers import GOOD, handmade
from msgspec.structs import replace
from testbed.garbage import malformed, mutated
from testbed.in_memory import FIELD, SCHEMES, Link, check_accounts, counts_of, plan_for

import carq_rt
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import CONTROL_FAULTS, Faults, FaultyPath
from carq_rt.testbed.wire._native import Destination, Relay, Source, decode, encode
from carq_rt.testbed.wire.messages import ROLES, Ack, Csi, Frame, Hello, Nack

MIXED = Faults(
    control_loss=0.0125, control_delay=0.0125, control_duplicate=0.0125, control_reorder=0.0125
)


@pytest.mark.parametrize(
    ("scheme", "open_loop", "outage"), list(product(SCHEMES, (False, True), ("wait", "drop")))
)
def test_lockstep_gives_the_counts_of_a_simulation(scheme, open_loop, outage):
    plan = plan_for(scheme)
    plan = replace(plan, scenario=FIELD.replace(relay_outage=outage, max_wait=6))
    truth = plan.scenario.replace(phy_loss_db=1.5, rd_snr_db=5)
    link = Link(plan, truth=truth, open_loop=open_loop).run(1500)
    result = carq_rt.simulate(plan, scenario=truth, slots=1500, seed=1, open_loop=open_loop)
    assert check_accounts(link) == counts_of(result)
    assert len(link.deliveries) == result.delivered
    assert not any(link.radio.hub.drops.counts.values())
    air = link.radio.emulator
    assert air.energy / (1500 + air.relay_airtime) == pytest.approx(result.mean_power)


@pytest.mark.parametrize("faults", [MIXED, *(Faults(**{n: 0.05}) for n in CONTROL_FAULTS)])
@pytest.mark.slow
def test_control_faults_cost_slots_and_no_packets(faults):
    plan = plan_for("optimal")
    clean = carq_rt.simulate(plan, slots=6000, seed=1)
    link = Link(plan, faults=faults).run(6000)
    offered, delivered, lost, _ = check_accounts(link)
    assert link.radio.status()["faults"] > 1500
    assert offered == link.radio.emulator.offered
    assert delivered >= 0.85 * clean.delivered
    assert lost / offered < 3 * FIELD.plr


@pytest.mark.parametrize(("scheme", "seed"), list(product(SCHEMES, range(3))))
def test_accounts_hold_under_any_mix_of_faults_and_restarts(scheme, seed):
    rng = random.Random(seed)
    faults = Faults(**{name: rng.uniform(0, 0.15) for name in CONTROL_FAULTS})
    link = Link(plan_for(scheme), seed=seed, faults=faults, truth=FIELD.replace(phy_loss_db=2))
    for slot in range(50, 1000, 50):
        link.events[slot] = partial(link.start, rng.choice(link.roles))
    check_accounts(link.run(1000))


def test_without_errors_on_the_air_no_control_fault_loses_a_packet():
    faults = Faults(control_loss=0.2, control_delay=0.1, control_reorder=0.1)
    link = Link(plan_for("paper"), faults=faults, truth=FIELD.replace(phy_loss_db=-50)).run(1000)
    offered, *_ = check_accounts(link)
    assert [seq for seq, _ in link.deliveries] == list(range(offered))
    assert link.stations["source"].retracted > 100


def waiting_link():
    """S-D fails often, S-R never, and R-D is too weak for all but the deadline, which works."""
    scenario = carq_rt.Scenario(max_wait=40)
    steps = (
        carq_rt.Step(slot=0, phy_loss_db=2, links=("sd",)),
        carq_rt.Step(slot=0, gain_db=-100, phy_loss_db=-100, links=("rd",)),
    )
    truth = scenario.replace(steps=steps, rd_snr_db=60)
    return Link(plan_for("paper", scenario), truth=truth)


@pytest.mark.parametrize("victim", ROLES)
def test_packets_that_die_with_a_node_are_counted_as_lost(victim):
    link, queued = waiting_link(), []

    def kill():
        queued.append(
            link.stations["relay" if victim == "source" else victim].counters()["pending"]
        )
        link.start(victim)

    link.events[30] = kill
    offered, delivered, lost, pending = check_accounts(link.run(300))
    never_arrived = offered - pending - len(link.deliveries)
    assert queued[0] > 10
    assert never_arrived == (0 if victim == "source" else queued[0])
    # A destination's last deliveries, which it never got to acknowledge, count as lost too.
    assert 0 <= lost - never_arrived <= (18 if victim == "destination" else 0)
    assert delivered > 0.8 * offered


def test_a_new_radio_counts_from_0_and_the_nodes_go_on():
    link = Link(plan_for("optimal"))
    link.events[100] = link.radio.stop
    before = link.run(1000).counts()[1]
    link.new_radio()
    assert check_accounts(link.run(100))[1] > 1.8 * before


def test_without_a_relay_the_source_carries_on():
    link = Link(plan_for("optimal"))
    del link.stations["relay"]
    link.inbox.remove(next(item for item in link.inbox if item[0] == b"relay"))
    offered, delivered, lost, _ = link.run(2000).counts()
    awaited = link.stations["destination"].counters()["pending"]
    assert offered == delivered + lost + awaited
    assert delivered == len(link.deliveries) > 0.8 * offered > 5000
    assert lost > 10 * awaited


def test_a_new_plan_loses_no_packet():
    link, queued = waiting_link(), []
    second = plan_for("paper-constant", carq_rt.Scenario(max_wait=300))

    def swap():
        queued.append(link.stations["relay"].arq.sums()["pending"])
        for station in link.stations.values():
            station.set_plan(second)

    powers = []
    link.tap = lambda role, data: powers.extend(
        m.power_db for m in decode(data) if type(m) is Frame and m.mode and role == "relay"
    )
    link.events[30] = swap
    assert check_accounts(link.run(400))[2] == 0
    assert queued[0] > 10
    assert len(set(powers[:25])) > 10
    assert set(powers[35:]) == {0.0}


def test_a_bad_plan_is_refused_and_the_old_one_stays():
    plan = plan_for("paper")
    link = Link(plan)
    other_modes = plan_for("paper", FIELD.replace(modes=carq_rt.load_modes("80211a")))

    def offer_bad_plans():
        for station, (bad, cause) in product(
            link.stations.values(),
            ((other_modes, "other rates"), (plan_for("direct"), "retransmitter"), ("x", "a Plan")),
        ):
            with pytest.raises(carq_rt.InputError, match=cause):
                station.set_plan(bad)

    link.events[100] = offer_bad_plans
    assert link.run(300).counts() == counts_of(carq_rt.simulate(plan, slots=300, seed=1))
    assert not link.events


def test_the_emulator_follows_the_channel_from_block_to_block():
    blocks = list(islice(generated_channel(FIELD, 3), 4))
    size = blocks[0].sd_db.size
    emulator = Emulator(FIELD, 3, generated_channel(FIELD, 3), Faults())
    for slot in (0, size - 1, size, size - 1, 3 * size + 5):
        expected = blocks[slot // size].rd_report_db[0, slot % size]
        assert emulator.report(1, slot).snr_db == expected


def test_a_frame_is_overheard_however_long_the_radio_has_stalled_since():
    emulator = Emulator(FIELD, 3, generated_channel(FIELD, 3), Faults())
    frame = Frame(0, 0, 0, 1, 0.0, 0, 1, packets=bytes(135))
    emulator.carry(frame)
    emulator.report(0, 3 * BLOCK_SLOTS)
    assert emulator.overhear(frame, 1).fresh == 1


def test_an_old_report_is_never_answered():
    source = Source(plan_for("paper"), True, None)
    answers = [source.handle(encode([Csi(0, 0, slot, 20.0)])) for slot in (300, 300, 299, 301, 0)]
    assert [bool(answer) for answer in answers] == [True, False, False, True, True]
    assert source.drops.counts["stale"] == 2


@pytest.mark.parametrize(("alpha", "sizes"), [(0.5, [2, 2, 1]), (1, [4, 1]), (0.1, [1] * 5)])
def test_relay_frames_last_at_most_alpha_slots(alpha, sizes):
    # A slot holds four packets at the relay's rate of 1.
    plan = handmade([(0, 5, 0)], [(0, 2, -10)], alpha=alpha)
    source, relay = Source(plan, False, None), Relay(plan, False)
    relay.handle(source.handle(encode([Csi(0, 0, 0, GOOD)])))
    nack = Nack(2, 0, 1, 2, 12, 7, awaited=range(5))
    (frame,) = decode(relay.handle(encode([nack, Csi(1, 0, 0, GOOD)])))
    assert (relay.frame_sizes, frame.repeats) == (sizes, list(range(5)))


def test_the_destination_delivers_nothing_twice():
    def packets(seqs, failed=()):
        body = b"\x80".ljust(131, b"\0")
        return b"".join(
            body + (zlib.crc32(body, seq) ^ (seq in failed)).to_bytes(4, "little") for seq in seqs
        )

    def hear(message):
        delivered.clear()
        destination.handle(encode([message]))
        return delivered

    delivered = []
    plan = handmade([(0, 5, 0)], [(0, 2, -10)])
    destination = Destination(plan, lambda seq, _: delivered.append(seq))
    hear(Csi(0, 0, 0))
    first = Frame(0, 0, 0, 5, 0.0, 0, 12, packets=packets(range(12), failed=[3, 7]))
    assert hear(first) == [0, 1, 2, 4, 5, 6, 8, 9, 10, 11]
    assert hear(replace(first, packets=packets(range(12)))) == []
    assert hear(Frame(1, 0, 0, 2, 0.0, repeats=[7, 7, 4], packets=packets([7, 7, 4]))) == [7]
    assert len(hear(Frame(0, 0, 1, 5, 0.0, 24, 12, packets=packets(range(24, 36))))) == 12
    ledger = destination.arq
    assert (ledger.settled_seq, destination.counters()["pending"]) == (3, 1)
    hear(Csi(0, 0, 1000))
    assert [destination.counters()[n] for n in ("delivered", "lost", "pending")] == [23, 13, 0]


def test_a_full_relay_queue_gives_up_and_counts():
    plan = plan_for("paper", carq_rt.Scenario(max_wait=0))
    source, relay = Source(plan, False, None), Relay(plan, False)
    for slot in range(70):
        relay.handle(source.handle(encode([Csi(0, 0, slot, 40.0)])))
    nack = Nack(2, 0, 70, 2, 70 * 18, awaited=range(70 * 18))
    (frame,) = decode(relay.handle(encode([nack, Csi(1, 0, 69, 40.0)])))
    # It remembers 64 frames, and its queue holds the power of two above 10 frames of 18.
    assert frame.repeats == list(range(6 * 18, 6 * 18 + 256))
    assert len(frame.given_up) == 70 * 18 - 256
    assert relay.drops.counts["overflow"] == 64 * 18 - 256


@pytest.mark.parametrize("node", range(3))
def test_malformed_messages_change_nothing(node):
    plan = plan_for("optimal")
    link = Link(plan)
    station = link.stations[ROLES[node]]
    link.events[100] = lambda: answers.update(map(station.handle, malformed(node, 20_000, node)))
    answers = set()
    assert link.run(300).counts() == counts_of(carq_rt.simulate(plan, slots=300, seed=1))
    assert (answers, sum(station.drops.counts.values())) == ({b""}, 20_000)


@pytest.mark.parametrize("scheme", ["optimal", "olla", "paper-constant"])
def test_no_mutation_of_real_traffic_is_fatal(scheme):
    rng, traffic = random.Random(5), []
    link = Link(plan_for(scheme), truth=FIELD.replace(phy_loss_db=2))
    link.tap = lambda role, data: traffic.append((role, data))
    link.run(1000)
    # The greetings while the radio waits for a relay are as many as the machine is fast.
    greeted = dict.fromkeys(item for item in traffic if type(decode(item[1])[0]) is Hello)
    traffic = [*greeted, *(item for item in traffic if item not in greeted)]
    answered = 0
    for role, data in traffic * 8:
        for reply in (
            decode(answer) if (answer := link.stations[role].handle(mutated(rng, data))) else ()
        ):
            if type(reply) is Frame and reply.mode:
                answered += 1
                assert reply.mode <= 6
                assert FIELD.min_power_db <= reply.power_db <= FIELD.max_power_db
    assert answered > 100


def test_each_fault_does_what_it_says():
    def arrivals(**faults):
        path = FaultyPath(Faults(**faults), "seed")
        return [(m.slot, now) for now in range(4000) for m in path.carry(now, [Ack(0, 0, now)])]

    assert len(arrivals(control_loss=0.25)) == pytest.approx(3000, abs=100)
    assert len(arrivals(control_duplicate=0.25)) == pytest.approx(5000, abs=100)
    assert {now - slot for slot, now in arrivals(control_delay=0.25)} == {0, 1, 2, 3, 4}
    order = [slot for slot, _ in arrivals(control_reorder=0.25)]
    assert sorted(order)[:3990] == list(range(3990)) != order[:3990]
    with pytest.raises(carq_rt.InputError, match=r"add up to 1\.2"):
        Faults(control_loss=0.6, control_delay=0.6)
