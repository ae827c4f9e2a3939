"""What a Wi-Fi driver meets: frames of unequal length, and overheads."""

import math
import random

import numpy as np
import pytest
from helpers import ROOT

import carq_rt


def link_plan():
    return carq_rt.Plan.load(ROOT / "tests/formats/plan-v2-link.json")


def test_the_power_budget_holds_over_time_when_frames_differ_in_length():
    source, rng, frames = carq_rt.Controller(link_plan(), "source"), random.Random(0), []
    for _ in range(40_000):
        snr_db = rng.choice((6.0, 28.0))
        # The frames that need the most power last longest.
        airtime = 5 if snr_db < 10 else 1
        mode, power_db = source.decide(snr_db)
        frames.append((10 ** (power_db / 10), airtime if mode else 1))
        if mode:
            source.feedback(4, 0, airtime=airtime)
    powers, airtimes = np.array(frames[10_000:]).T
    assert np.average(powers, weights=airtimes) == pytest.approx(1, abs=0.02)
    assert source.explain().mean_power == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("airtime", [0.5, math.nan, math.inf])
def test_an_impossible_airtime_is_refused(airtime):
    with pytest.raises(carq_rt.InputError, match="airtime of 1 or more"):
        carq_rt.Controller(link_plan(), "source").feedback(1, 0, airtime=airtime)


def test_overheads_give_the_throughput_of_80211a():
    """12,000 bits take 2,000 us at 6 Mbit/s and 222 us at 54, and a microsecond has 12 symbols."""
    table = carq_rt.load_modes("80211a", 12_000).with_overhead(175 * 12)
    expected = [12_000 / (175 + 12_000 / mbps) for mbps in (6, 9, 12, 18, 24, 36, 48, 54)]
    assert [12 * mode.rate for mode in table.modes] == pytest.approx(expected)
    in_whole_packets = np.array(table.frame_packets()[1:]) * 12_000 / table.slot_symbols
    assert 12 * in_whole_packets == pytest.approx(expected, rel=1 / 32)
    with pytest.raises(carq_rt.InputError, match="symbols"):
        table.with_overhead(-1)
