"""The table of recent answers: a settled link uses it, and no change meets a stale answer.

A saved state holds the table. Without that section, a controller must search. With every kept
answer replaced by a marked one, a decision shows whether it came from the table.
"""

import copy
import math
import random
import struct

import numpy as np
import pytest
from helpers import plan_for, sections_of, with_sections

import carq_rt

# The section's header, the prices, and the next place to expire.
BEFORE_ANSWERS = 8 + 6 * 8 + 4
SNR_DB = 17.0


def send(source, snr_db, rng, loss_db=0.0):
    mode, power_db = source.decide(snr_db)
    if mode:
        per = source.plan.scenario.modes.modes[mode - 1].error_rate(snr_db + power_db - loss_db)
        source.feedback(4, sum(rng.random() < per for _ in range(4)), lost=0)
    return mode, power_db


def slow_wave(slot):
    return SNR_DB + 4 * math.sin(slot / 40)


@pytest.fixture(scope="module")
def trained():
    source = carq_rt.Controller(plan_for("optimal", "link"), "source", closed_loop=True)
    rng = random.Random(0)
    for slot in range(round(2 * math.pi * 40 * 40)):
        send(source, slow_wave(slot), rng)
    for _ in range(200):
        send(source, SNR_DB, rng)
    return source


@pytest.fixture
def settled(trained):
    return copy.copy(trained)


@pytest.fixture
def steady():
    """It has one power and a steady link, so its prices stand still."""
    plan = plan_for("optimal", "link", min_power_db=0, max_power_db=0)
    source, rng = carq_rt.Controller(plan, "source", closed_loop=True), random.Random(0)
    for _ in range(10_000):
        send(source, SNR_DB, rng)
    return source


def without_answers(source):
    sections = sections_of(state := source.save_state())
    del sections[b"ANS0"]
    searching = copy.copy(source)
    searching.load_state(with_sections(state, sections.values()))
    return searching


def mark_answers(source):
    """Each kept answer becomes action 1, which is the first mode at the lowest power."""
    sections = sections_of(state := source.save_state())
    head, table = sections[b"ANS0"][:BEFORE_ANSWERS], sections[b"ANS0"][BEFORE_ANSWERS:]
    kept = struct.iter_unpack("<HBB", table)
    marked = (struct.pack("<HBB", 1, tag, uses) for _, tag, uses in kept)
    sections[b"ANS0"] = head + b"".join(marked)
    source.load_state(with_sections(state, sections.values()))


def is_marked(source, decision):
    return decision[:2] == (1, source.plan.scenario.min_power_db)


def marked_in_table(source):
    table = sections_of(source.save_state())[b"ANS0"][BEFORE_ANSWERS:]
    return sum(action == 1 and uses > 0 for action, _, uses in struct.iter_unpack("<HBB", table))


def test_a_settled_link_decides_from_the_table_and_close_to_the_search(settled):
    rng, from_table, pairs = random.Random(1), [], []
    for slot in range(1500):
        marked, searching = copy.copy(settled), without_answers(settled)
        mark_answers(marked)
        from_table.append(is_marked(marked, marked.decide(slow_wave(slot))))
        pairs.append((searching.decide(slow_wave(slot)), send(settled, slow_wave(slot), rng)))
    (modes, powers_db), (kept_modes, kept_powers_db) = np.array(pairs).transpose(1, 2, 0)
    same = modes == kept_modes
    assert np.mean(from_table) > 0.7
    assert same.mean() > 0.9
    assert np.abs(powers_db - kept_powers_db)[same & (modes > 0)].mean() < 0.25


def test_a_preview_reads_the_same_table(settled):
    mark_answers(settled)
    assert is_marked(settled, settled.preview(SNR_DB))
    assert is_marked(settled, settled.decide(SNR_DB))


def test_a_step_in_the_reports_meets_no_kept_answer(steady):
    """A ramp leaves answers for each level on its way. They serve a return by small steps only."""
    for slot in range(36):
        steady.decide(SNR_DB + slot / 10)
    mark_answers(steady)
    stepped = copy.copy(steady)
    assert not is_marked(stepped, stepped.decide(SNR_DB))
    gradual = [steady.decide(SNR_DB + slot / 10) for slot in reversed(range(35))]
    assert any(is_marked(steady, decision) for decision in gradual[-3:])


@pytest.mark.parametrize("limit", [{"modes": [1, 2, 3]}, {"max_power_db": -2}])
def test_a_new_limit_and_its_end_empty_the_table(settled, limit):
    mark_answers(settled)
    assert marked_in_table(settled)
    settled.limit(**limit)
    assert not marked_in_table(settled)
    settled.decide(SNR_DB)
    mark_answers(settled)
    assert marked_in_table(settled)
    settled.limit()
    assert not marked_in_table(settled)


def test_a_surprise_meets_no_kept_answer(settled):
    settled.decide(SNR_DB)
    mark_answers(settled)
    calm = copy.copy(settled)
    calm.feedback(4, 0, lost=0)
    assert is_marked(calm, calm.preview(SNR_DB))
    settled.feedback(4, 4, lost=0)
    assert not is_marked(settled, settled.preview(SNR_DB))


def test_a_new_price_empties_the_table(steady):
    """Lost packets raise the price of loss at the next turn, which is at most 32 slots away."""
    mark_answers(steady)
    calm = copy.copy(steady)
    for source, lost in (calm, 0), (steady, 200):
        source.feedback(0, 0, lost=lost)
        for _ in range(33):
            source.idle(SNR_DB)
    assert marked_in_table(calm)
    assert not marked_in_table(steady)


def test_no_answer_lasts_for_ever(settled):
    mark_answers(settled)
    assert marked_in_table(settled)
    for _ in range(4096 + 32):
        settled.idle(SNR_DB)
    assert not marked_in_table(settled)
