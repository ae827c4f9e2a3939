"""With no plan, rates have any unit, stand as given, and may come with a BLER target."""

import numpy as np
import pytest
from judge import host_scores
from judge.links import Link
from judge.play import play
from msgspec.structs import replace

import carq_rt

POWERS = {"min_power_db": -10, "max_power_db": 5}


def scaled(name, factor):
    modes = carq_rt.load_modes(name).modes
    return carq_rt.ModeTable(name=name, modes=[replace(m, rate=m.rate * factor) for m in modes])


@pytest.mark.parametrize("factor", [1e-3, 1e6])
@pytest.mark.parametrize("table", ["hiperlan2", "nr-64qam"])
@pytest.mark.parametrize("options", [{}, POWERS, POWERS | {"bler": 0.05}])
def test_decisions_do_not_depend_on_the_unit_of_the_rates(table, factor, options):
    link = Link(table, 12, doppler=0.01, noise_db=1)
    usual, other = (
        play(link, carq_rt.Controller.from_modes(scaled(table, each), **options), 3000)
        for each in (1, factor)
    )
    assert other.bits[:100].sum() == pytest.approx(usual.bits[:100].sum(), rel=0.01)
    assert other.bits.sum() == pytest.approx(usual.bits.sum(), rel=0.01)


def test_rates_that_one_slot_would_round_alike_are_told_apart():
    """Both carry 7 whole packets in the usual slot."""
    slow = carq_rt.Mode(name="slow", rate=1.76, snr_db=(4, 6), per=(0.1, 1e-3))
    fast = carq_rt.Mode(name="fast", rate=1.99, snr_db=(6, 8), per=(0.1, 1e-3))
    table = carq_rt.ModeTable(name="two", modes=(slow, fast))
    assert table.frame_packets()[1:] == (7, 7)
    ahead = carq_rt.Controller.from_modes(table).preview(30.0)
    assert (ahead.mode, ahead.goodput) == (2, pytest.approx(1.99 * (1 - ahead.per)))


def test_a_plan_still_needs_bits_per_symbol():
    with pytest.raises(carq_rt.InputError, match="divide the rates by the symbol rate"):
        carq_rt.Scenario(modes=scaled("hiperlan2", 1e6))


@pytest.mark.parametrize("bler", [0.01, 0.05])
def test_a_bler_target_is_held_with_no_plan(bler):
    link = Link("nr-64qam", 14, doppler=0.02, noise_db=2, one_packet=True, line_of_sight=0.7)
    table = carq_rt.load_modes("nr-64qam")
    free, held = (
        play(link, carq_rt.Controller.from_modes(table, bler=each)).failed[10_000:].mean()
        for each in (None, bler)
    )
    assert free > 0.08
    assert held == pytest.approx(bler, rel=0.2)


@pytest.mark.parametrize("shape", ["steps", "drift", "sine"])
def test_on_acks_alone_it_is_level_with_salad(shape):
    found = [host_scores.beside_salad(shape, seed) for seed in range(9000, 9030)]
    (ours, our_bler), (theirs, their_bler) = np.mean(found, axis=0)
    assert ours >= theirs
    assert our_bler <= their_bler


@pytest.mark.parametrize("bler", [0, -1, 2, "low"])
def test_an_impossible_target_is_refused(bler):
    with pytest.raises(carq_rt.InputError, match="bler"):
        carq_rt.Controller.from_modes(carq_rt.load_modes("hiperlan2"), bler=bler)
