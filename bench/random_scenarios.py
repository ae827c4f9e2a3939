"""Do `optimal` plans meet their targets and predictions on random scenarios?

Each of 100 seeded scenarios is planned, then simulated open-loop, unless its plan says that it
needs feedback. The first 50 have one relay and one repeat, and the others any protocol. Exits with
1 if a plan that was called feasible breaks a limit, or mispredicts its goodput by over 2%.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.signal import lfilter

import carq_rt
from carq_rt.scenario.fading import Fading

SLOTS = 2_000_000


def random_fading(rng: np.random.Generator, kind: int) -> Fading:
    if kind == 1:
        return carq_rt.Rician(k_db=rng.uniform(0, 12))
    if kind == 2:
        return carq_rt.Nakagami(m=rng.uniform(0.7, 4))
    if kind == 3:
        return carq_rt.LogNormal(sigma_db=rng.uniform(2, 8))
    if kind == 4:
        memory = rng.uniform(0.9, 0.995)
        walk = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=20_000))
        return carq_rt.Recorded.from_samples(np.round(rng.uniform(3, 6) * walk))
    return carq_rt.Rayleigh()


def random_scenario(seed: int) -> carq_rt.Scenario:
    scenario = one_repeat(seed)
    if seed < 50:
        return scenario
    rng = np.random.default_rng([seed, 1])
    relays = int(rng.choice([0, 0, 0, 1, 1, 2]))
    tries = int(rng.choice([2, 3, 4, 8]))
    still = [carq_rt.NoFading(), carq_rt.Rician(k_db=rng.uniform(20, 40)), carq_rt.LogNormal(0.3)]
    light = rng.random() < 0.3
    return scenario.replace(
        fading=still[seed % 3] if rng.random() < 0.4 else scenario.fading,
        relays=relays,
        max_transmissions=tries,
        source_repeats=rng.random() < 0.7,
        sr_reports=scenario.sr_snr_db is not None and rng.random() < 0.5,
        interference=rng.choice([0, 0, 0.01 * tries, 0.02 * tries]) * (tries > 2),
        interference_slots=rng.choice([1, 1, 1.5]),
        load=rng.uniform(0.05, 0.4) if light else None,
        max_delay=200 if light and rng.random() < 0.5 else None,
        predict=rng.random() < 0.3,
        silence=rng.random() < 0.85,
    )


def one_repeat(seed: int) -> carq_rt.Scenario:
    rng = np.random.default_rng(seed)
    snr_db = rng.uniform(3, 25)
    delay = seed % 4
    return carq_rt.Scenario(
        snr_db=snr_db,
        rd_snr_db=snr_db + rng.uniform(-5, 8),
        sr_snr_db=snr_db + rng.uniform(8, 20) if rng.random() < 0.7 else None,
        fading=random_fading(rng, seed % 5),
        rd_fading=random_fading(rng, int(rng.integers(5))),
        doppler=10 ** rng.uniform(-2.5, -1.3) if delay or rng.random() < 0.5 else 0,
        feedback_delay=delay,
        estimation_noise_db=rng.choice([0, 0, 0.5, 1.5]),
        plr=10 ** rng.uniform(-4, -2),
        max_wait=rng.choice([4, 16, 32, 64]),
        max_power_db=rng.choice([0, 3, 6]),
        power_step_db=rng.choice([0.5, 1, 2]),
        modes=carq_rt.load_modes(str(rng.choice(["hiperlan2", "80211a"]))),
    )


def trial(seed: int) -> tuple[str, bool | None]:
    """A line of the report, and whether the plan passed; None if there is no plan."""
    scenario = random_scenario(seed)
    line = (
        f"{seed:2} {type(scenario.fading).__name__:9} {scenario.modes.name:9} "
        f"{scenario.snr_db:4.1f} dB, delay {scenario.feedback_delay}, target {scenario.plr:.1e}, "
        f"{scenario.relays} relay(s), {scenario.max_transmissions} tries: "
    )
    try:
        plan = carq_rt.make_plan(scenario)
    except carq_rt.InfeasibleError as error:
        return line + f"infeasible, lowest loss {error.lowest_plr}", None
    predicted = plan.predicted
    result = carq_rt.simulate(plan, slots=SLOTS, seed=seed, open_loop=not predicted.closed_loop)
    error_share = result.goodput / predicted.goodput - 1
    # With 100 trials, allow three standard errors: 1.5 times the half-width of the 95% interval.
    allowance = 1.5 * (result.plr - result.intervals["plr"][0])
    kept = result.plr - allowance <= scenario.plr and result.mean_power <= 1.01
    kept &= abs(error_share) <= 0.02
    return line + (
        f"goodput {result.goodput:.3f} ({error_share:+.2%} on the prediction, which is "
        f"{1 - predicted.goodput / (predicted.goodput_bound or 1):.1%} under the bound), "
        f"loss/target {result.plr / scenario.plr:.2f} +- {allowance / scenario.plr:.2f} "
        f"(predicted {predicted.plr / scenario.plr:.2f}), power {result.mean_power:.3f}"
        f"{'' if kept else ' FAILED'}"
    ), kept


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(100))
    parser.add_argument("--workers", type=int, help="processes; one for each core unless given")
    args = parser.parse_args()
    outcomes = []
    with ProcessPoolExecutor(args.workers) as pool:
        for line, kept in pool.map(trial, args.seeds):
            print(line, flush=True)
            outcomes.append(kept)
    print(
        f"{outcomes.count(True)} passed, {outcomes.count(False)} failed, "
        f"{outcomes.count(None)} were called infeasible"
    )
    sys.exit(1 if False in outcomes else 0)
