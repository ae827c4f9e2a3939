"""The controller chooses the number of streams."""

import random

import pytest

import carq_rt


def streams_used(node, table, snr_db, rank, frames, rng):
    """On a channel that carries `rank` streams."""
    used = []
    for _ in range(frames):
        number, power_db = node.decide(snr_db + rng.gauss(0, 0.5))
        mode = table.modes[number - 1]
        per = mode.error_rate(snr_db + power_db) if mode.group <= rank else 1
        if number:
            node.feedback(1, int(rng.random() < per))
        used.append(mode.group if number else 0)
    return used


@pytest.mark.parametrize("snr_db", [18, 26, 38])
@pytest.mark.parametrize("outage", [300, 20_000])
@pytest.mark.parametrize("name", ["80211n", "80211ax"])
@pytest.mark.parametrize("planned", [False, True])
def test_a_lost_stream_is_left_and_found_again(name, snr_db, outage, planned):
    table, rng = carq_rt.load_modes(name, streams=2), random.Random(snr_db)
    node = carq_rt.Controller.from_modes(table)
    if planned:
        scenario = carq_rt.load_scenario("bench").replace(modes=table, snr_db=snr_db)
        node = carq_rt.Controller(carq_rt.make_plan(scenario), "source")
    assert streams_used(node, table, snr_db, 2, 1000, rng)[-200:].count(2) >= 190
    lost = streams_used(node, table, snr_db, 1, outage, rng)
    assert lost[40:60].count(1) >= 18
    assert lost[50:].count(1) >= 0.97 * (outage - 50)
    assert streams_used(node, table, snr_db, 2, 2000, rng)[-100:].count(2) >= 95
