"""Does one more relay ever cost goodput? Relays are placed at random around the line from S to D.

Each of 50 seeded placements is `edge` with its own S-D SNR, and with 0 to 2 relays and then one
more. Both are planned, and run closed-loop. Exits with 1 if a relay costs over 1%.
"""

from __future__ import annotations

import sys

import numpy as np
from same_clock import plan_by_the_clock

import carq_rt

SLOTS, EXPONENT = 1_000_000, 3
# Any change of the Doppler per round gives another channel, and sampling noise then moves a weak
# link's goodput by 1%. So if a relay changes the Doppler by under this share, we keep the old one.
SAME_DOPPLER = 0.02
# The gain is then reduced by this share of the change: twice the effect measured on `link`.
DOPPLER_COST = 0.2


def placement(seed: int) -> carq_rt.Scenario:
    """S is at 0 and D at 1 in the complex plane. Some relays are behind either, or far aside."""
    rng = np.random.default_rng(seed)
    snr_db = round(rng.uniform(-3, 15), 1)
    count = seed % 3 + 1
    places = rng.uniform(-0.4, 1.4, count) + 1j * rng.uniform(-0.7, 0.7, count)
    gains_db = -10 * EXPONENT * np.log10(np.abs([places, 1 - places]).clip(0.15))
    hops = (snr_db + gains_db).round(1).T
    own = tuple(carq_rt.RelayLinks(sr_snr_db=sr, rd_snr_db=rd) for sr, rd in hops)
    return carq_rt.load_scenario("edge").replace(snr_db=snr_db, relay_links=own)


def gain(seed: int) -> float:
    scenario = placement(seed)
    without, added = (
        plan_by_the_clock(scenario.replace(relays=scenario.relays + n)) for n in (-1, 0)
    )
    truth = added.scenario
    charge = 0.0
    change = truth.doppler / without.scenario.doppler - 1
    if abs(change) < SAME_DOPPLER:
        truth = truth.replace(doppler=without.scenario.doppler)
        charge = DOPPLER_COST * abs(change)
    fewer = carq_rt.simulate(without, slots=SLOTS, seed=seed)
    more = carq_rt.simulate(added, scenario=truth, slots=SLOTS, seed=seed)
    gained = more.goodput / fewer.goodput - 1 - charge
    hops = " ".join(f"{own.sr_snr_db:g}/{own.rd_snr_db:g}" for own in scenario.relay_links)
    print(
        f"{seed:2} S-D {scenario.snr_db:4.1f} dB, S-R/R-D {hops:31} {fewer.goodput:.3f} to "
        f"{more.goodput:.3f} ({gained:+.1%}), "
        f"loss {more.plr:.2e}, power {more.mean_power:.3f}",
        flush=True,
    )
    return gained


if __name__ == "__main__":
    gains = [gain(seed) for seed in [int(seed) for seed in sys.argv[1:]] or range(50)]
    print(f"worst {min(gains):+.1%}, median {np.median(gains):+.1%}, best {max(gains):+.1%}")
    sys.exit(1 if min(gains) < -0.01 else 0)
