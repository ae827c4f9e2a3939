"""Saved states: they carry on exactly, and what is unfit is refused."""

import math
import random
import struct

import pytest
from helpers import ROOT, resealed, sections_of, with_sections
from judge.links import broken_link
from judge.play import play
from judge.scores import closed_controller, ordinary_plan

import carq_rt

FORMATS = ROOT / "tests/formats"
SINCE_VERSION_2 = {b"NUM0", b"UNA0", b"BAC0", b"PAC0", b"PAC1", b"DRI0", b"DRI1"}
SINCE_VERSION_2 |= {b"STA0", b"CAL0", b"HEL0", b"HOS0", b"FRA0", b"LIM0", b"BAT0", b"BAT1", b"ANS0"}


def stored(name, role="source"):
    return carq_rt.Controller(carq_rt.Plan.load(FORMATS / f"plan-{name}.json"), role)


def future(node, slots=300, seed=0):
    """On a receiver that needs 3 dB more than its table says."""
    rng, table, answers = random.Random(seed), node.plan.scenario.modes, []
    for slot in range(slots):
        snr_db = 12 + 5 * math.sin(slot / 9)
        mode, power_db = node.decide(snr_db, sr_snr_db=15, attempt=rng.randint(1, 3))
        if mode:
            per, sent = table.modes[mode - 1].error_rate(snr_db + power_db - 3), 4
            failed = sum(rng.random() < per for _ in range(sent))
            node.feedback(sent, failed, lost=0, relayed=failed // 2, slots_ago=0)
        answers.append((mode, power_db))
    return answers


@pytest.mark.parametrize("slots", [0, 1, 500])
@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize("name", ["v2-link", "v2-edge", "v1-optimal", "v1-olla", "v1-paper"])
def test_a_loaded_state_carries_on_exactly(name, role, slots):
    original, restarted = stored(name, role), stored(name, role)
    future(original, slots)
    future(restarted, 50, seed=1)
    restarted.load_state(original.save_state())
    assert restarted.explain()._asdict() == original.explain()._asdict()
    assert future(restarted) == future(original)
    assert restarted.save_state() == original.save_state()


class Restarting:
    """A controller whose process keeps restarting."""

    def __init__(self, plan):
        self.plan, self.source, self.calls = plan, closed_controller(plan), 0

    def __getattr__(self, name):
        self.calls += 1
        if self.calls % 101 == 0:
            state, self.source = self.source.save_state(), carq_rt.Controller(self.plan, "source")
            self.source.load_state(state)
        return getattr(self.source, name)


@pytest.mark.parametrize("seed", range(9000, 9012))
def test_every_state_that_a_flawed_link_reaches_is_taken_back(seed):
    link = broken_link(seed, flawed=True)
    plan = ordinary_plan(link.table)
    restarted, steady = (
        play(link, source, 4000, says_elapsed=seed % 2)
        for source in (Restarting(plan), closed_controller(plan))
    )
    assert restarted.energy.tolist() == steady.energy.tolist()
    assert restarted.modes.tolist() == steady.modes.tolist()


@pytest.mark.parametrize("name", ["link", "edge"])
@pytest.mark.parametrize("version", [1, 2])
def test_the_stored_samples_open_whole(version, name):
    """They are `future(source, 6000)`, so they have learned its receiver."""
    source, state = stored(f"v2-{name}"), (FORMATS / f"state-v{version}-{name}.bin").read_bytes()
    assert struct.unpack("<8sII", state[:16]) == (b"CARQSTAT", version, len(state))
    assert state == resealed(state[:-4])
    source.load_state(state)
    assert source.explain().receiver_loss_db == pytest.approx(3, abs=1)
    saved = sections_of(source.save_state())
    if version == 1:
        # It has the same fields with no tags, apart from the records and what came later.
        for tag in saved.keys() - {b"REC0", b"REC1"} - SINCE_VERSION_2:
            assert saved[tag][8:] in state
    else:
        assert sections_of(state).items() <= saved.items()


def test_a_late_ack_finds_its_frame_in_a_state_of_version_1():
    source, offsets_db = stored("v2-link"), []
    for slots_ago in (700, 1500):
        source.load_state((FORMATS / "state-v1-link.bin").read_bytes())
        source.feedback(4, 4, slots_ago=slots_ago)
        source.decide(12.0)
        offsets_db.append(source.explain().offset_db)
    assert offsets_db[0] < offsets_db[1]


def test_sections_may_come_in_any_order_and_unknown_ones_are_skipped():
    future(source := stored("v2-link"))
    state, other = source.save_state(), stored("v2-link")
    sections = sections_of(state)
    longer = b"PAR0" + struct.pack("<I", 7) + sections.pop(b"PAR0")[8:] + b"new"
    unknown = b"NEW0" + struct.pack("<I", 3) + b"abc"
    other.load_state(with_sections(state, [unknown, longer, *reversed(sections.values())]))
    assert other.save_state() == state


def test_a_missing_section_keeps_its_starting_values():
    future(source := stored("v2-link"), 2000)
    sections, fresh = sections_of(state := source.save_state()), stored("v2-link").save_state()
    assert sections.pop(b"BAC0") != sections_of(fresh)[b"BAC0"]
    source.load_state(with_sections(state, sections.values()))
    assert sections_of(source.save_state()) == sections | {b"BAC0": sections_of(fresh)[b"BAC0"]}


@pytest.mark.parametrize(
    "damage",
    [
        lambda sections: [*sections.values(), sections[b"BEL0"]],
        lambda sections: [*sections.values(), b"END0" + struct.pack("<I", 9)],
        lambda sections: [*sections.values(), b"END"],
        lambda sections: (sections | {b"FIT0": b""}).values(),
        lambda sections: (sections | {b"MEA0": b"MEA0" + bytes(4)}).values(),
    ],
    ids=["twice", "past the end", "half a header", "no fit", "short"],
)
def test_damaged_sections_are_refused(damage):
    source = stored("v2-link")
    with pytest.raises(carq_rt.InputError, match="impossible values"):
        source.load_state(with_sections(s := source.save_state(), damage(sections_of(s))))


def replanned(scheme="optimal", **changes):
    return carq_rt.make_plan(stored("v2-link").plan.scenario.replace(**changes), scheme)


def test_a_state_goes_on_under_a_new_plan_for_the_same_radio():
    source = carq_rt.Controller(replanned(snr_db=15), "source")
    source.load_state((FORMATS / "state-v1-link.bin").read_bytes())
    assert source.explain().receiver_loss_db == pytest.approx(3, abs=1)


def state_of(role="source", **changes):
    return carq_rt.Controller(replanned(**changes), role).save_state()


@pytest.mark.parametrize(
    ("unfit", "message"),
    [
        (lambda state: b"", "is empty"),
        (lambda state: (FORMATS / "plan-bin1-edge.bin").read_bytes(), "not a controller's saved"),
        (lambda state: state[:-1], "cut short"),
        (lambda state: state + b"\n", "longer than"),
        (lambda state: state[:900] + bytes([state[900] ^ 1]) + state[901:], "checksum"),
        (lambda state: resealed(state[:8] + b"\x03" + state[9:-4]), "newer"),
        (lambda state: resealed(state[:-12]), "impossible values"),
        (lambda state: resealed(state[:-4] + bytes(8)), "impossible values"),
        (lambda state: resealed(state[:32] + b"\xff" * 8 + state[40:-4]), "impossible values"),
        (lambda state: resealed(state[:700] + bytes(len(state) - 704)), "impossible values"),
        (lambda state: state_of(modes=carq_rt.load_modes("80211a")), "other modes"),
        (lambda state: state_of(max_power_db=1), "other power limits"),
        (lambda state: state_of("relay"), "other role"),
        (lambda state: state_of(scheme="olla"), "another scheme"),
        (lambda state: "state.bin", "expected the bytes"),
    ],
)
def test_an_unfit_state_is_refused_with_its_cause_and_changes_nothing(unfit, message):
    future(source := stored("v2-link"))
    before = source.save_state()
    with pytest.raises(carq_rt.InputError, match=message):
        source.load_state(unfit((FORMATS / "state-v1-link.bin").read_bytes()))
    assert source.save_state() == before


def test_a_state_of_version_1_with_no_plan_opens_although_its_rates_were_rounded():
    """The sample had 3,000 frames of `nr-64qam` at 14 dB, on a receiver that needs 3 dB more."""
    table = carq_rt.load_modes("nr-64qam")
    source = carq_rt.Controller.from_modes(table, min_power_db=-6, max_power_db=3)
    source.load_state((FORMATS / "state-v1-no-plan.bin").read_bytes())
    mode, power_db = source.decide(14.0)
    assert table.modes[mode - 1].required_snr_db(0.1) == pytest.approx(11 + power_db, abs=1.2)
